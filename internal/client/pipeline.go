package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// maxUnacked is how many packets may be on their way, as in Hadoop's client. Their acks fit any socket buffer, so
	// the goroutine that sends can also be the one that reads, and need do so only when it must wait.
	maxUnacked = 80
	// maxBacklog takes its place where each packet is kept until its ack. That is 2 MiB, or 16 Gbit/s at a round trip of 1 ms.
	maxBacklog = 32

	// timeoutPerNode lets the node before a hung one give up first, and so name it.
	timeoutPerNode = 5 * time.Second
	// lastWordsTimeout is for acks that should have come already.
	lastWordsTimeout = time.Second
)

var heartbeatPacket = wire.AppendPacketHeader(nil, wire.PacketHeader{Seqno: wire.HeartbeatSeqno}, 0)

// packetDataSize is the most data in a packet: 64 KiB, in whole chunks.
func packetDataSize(chunk int) int { return max(64<<10/chunk, 1) * chunk }

// backlog holds the packets that lack their acks, by sequence number, to be sent again after a failure.
type backlog [maxBacklog]struct {
	offset int64
	data   []byte
}

var errRestarting = errors.New("the DataNode is restarting")

// nodeFault is a pipeline's failure, with the node to blame.
type nodeFault struct {
	node int // An index of the targets.
	error
}

func (f *nodeFault) Unwrap() error { return f.error }

// pipeline writes one block, over one connection after another if it is recovered.
type pipeline struct {
	lease   *lease
	block   hdfs.ExtendedBlock // NumBytes counts what has been sent.
	targets []Location
	conn    *conn // Nil while closed.

	sent, acked int64 // Counts of packets.
	ack         wire.Ack
	head        []byte // A packet's header and checksums.
	parts       [2][]byte
	unsent      net.Buffers

	// What a recovery needs.
	backlog       *backlog // May be nil.
	ackedBytes    int64
	recoveryStage pb.OpWriteBlockProto_BlockConstructionStage
	setbacks      int // Since the last ack.

	mu        sync.Mutex // Keeps a heartbeat out of a packet's middle, and off a connection that is being replaced.
	busy      bool       // A packet went out since the timer last looked.
	ended     bool       // No heartbeat may follow.
	heartbeat *time.Timer
}

// newPipeline is for a block whose targets hold its first NumBytes.
func (l *lease) newPipeline(block hdfs.ExtendedBlock, targets []Location, kept *backlog) *pipeline {
	return &pipeline{lease: l, block: block, targets: targets, backlog: kept, ackedBytes: block.NumBytes}
}

// ackedBlock is the block as every target is known to hold it.
func (p *pipeline) ackedBlock() hdfs.ExtendedBlock {
	block := p.block
	block.NumBytes = p.ackedBytes
	return block
}

// connect sets up a closed pipeline. Every stage but a new block's gives the replicas a new generation stamp.
func (p *pipeline) connect(stage pb.OpWriteBlockProto_BlockConstructionStage, stamp int64) error {
	client := p.lease.client
	conn, err := client.dial(p.lease.ctx, p.block.Pool, &p.targets[0])
	if err != nil {
		return p.blame(0, err)
	}
	conn.timeout += time.Duration(len(p.targets)) * timeoutPerNode
	if reply, err := conn.ask(wire.OpWriteBlock, p.request(stage, stamp)); err != nil {
		conn.close()
		return p.blame(max(slices.IndexFunc(p.targets, func(at Location) bool { return at.Is(reply.GetFirstBadLink()) }), 0), err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn, p.ended = conn, stage == pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
	if p.ended { // The set-up itself has finalized the replicas.
		p.acked = p.sent
	} else {
		p.recoveryStage = pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY
	}
	p.heartbeat = time.AfterFunc(p.heartbeatInterval(), p.keepAlive)
	return nil
}

func (p *pipeline) request(stage pb.OpWriteBlockProto_BlockConstructionStage, stamp int64) *pb.OpWriteBlockProto {
	client, head, announced := p.lease.client, &p.targets[0], p.block
	announced.NumBytes = p.lease.options.BlockSize // What the DataNodes reserve.
	request := &pb.OpWriteBlockProto{
		Header: operationHeader(announced, head.token, client.name), Stage: &stage,
		PipelineSize: new(uint32(len(p.targets))), RequestedChecksum: wire.ChecksumProto(client.defaults.Checksum),
		MinBytesRcvd: new(uint64(p.ackedBytes)), MaxBytesRcvd: new(uint64(p.block.NumBytes)), LatestGenerationStamp: new(uint64(stamp)),
		StorageType: &head.storageType, StorageId: &head.StorageID, AllowLazyPersist: &p.lease.lazy,
	}
	for _, mirror := range p.targets[1:] {
		request.Targets = append(request.Targets, mirror.info)
		request.TargetStorageTypes = append(request.TargetStorageTypes, mirror.storageType)
		request.TargetStorageIds = append(request.TargetStorageIds, mirror.StorageID)
	}
	return request
}

// send sends a packet, and waits until there is room for another. Even after an error the packet counts as sent.
func (p *pipeline) send(offset int64, data []byte) error {
	seqno := p.sent
	p.sent, p.block.NumBytes = seqno+1, offset+int64(len(data))
	if p.backlog != nil {
		kept := &p.backlog[seqno%maxBacklog]
		kept.offset, kept.data = offset, append(kept.data[:0], data...)
	}
	if err := p.transmit(wire.PacketHeader{Offset: offset, Seqno: seqno, DataLen: len(data)}, data); err != nil {
		return err
	}
	return p.awaitRoom()
}

// resend sends the backlog down a new connection.
func (p *pipeline) resend() error {
	for seqno := p.acked; seqno < p.sent; seqno++ {
		kept := &p.backlog[seqno%maxBacklog]
		if err := p.transmit(wire.PacketHeader{Offset: kept.offset, Seqno: seqno, DataLen: len(kept.data)}, kept.data); err != nil {
			return err
		}
	}
	return p.awaitRoom()
}

func (p *pipeline) awaitRoom() error {
	if p.backlog != nil {
		return p.await(maxBacklog - 1)
	}
	return p.await(maxUnacked - 1)
}

// finish ends the block, and returns once every DataNode has finalized it. As in Hadoop's client, the last packet
// waits for the acks of all others, so that no node finalizes a replica that another lacks part of.
func (p *pipeline) finish() error {
	if err := p.await(0); err != nil {
		return err
	}
	p.sent, p.recoveryStage = p.sent+1, pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
	last := wire.PacketHeader{Offset: p.block.NumBytes, Seqno: p.sent - 1, Last: true, Sync: p.lease.options.Flags&SyncBlock != 0}
	if err := p.transmit(last, nil); err != nil {
		return err
	}
	return p.await(0)
}

func (p *pipeline) transmit(header wire.PacketHeader, data []byte) error {
	scheme := p.lease.client.defaults.Checksum
	sumsLen := int(scheme.SumsLen(int64(len(data))))
	p.head = slices.Grow(wire.AppendPacketHeader(p.head[:0], header, sumsLen), sumsLen)
	head := p.head[:len(p.head)+sumsLen]
	scheme.Sum(head[len(p.head):], data)
	p.unsent = append(p.parts[:0], head, data)

	p.mu.Lock()
	err := p.conn.sendAll(&p.unsent)
	p.busy, p.ended = true, header.Last || err != nil
	p.mu.Unlock()
	if err == nil {
		return nil
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.conn.timeout = lastWordsTimeout
	}
	return cmp.Or(p.await(0), p.blame(0, err)) // An ack that has come may name the node at fault.
}

// await reads acks until no more than unacked packets lack theirs.
func (p *pipeline) await(unacked int64) error {
	for p.sent-p.acked > unacked {
		if node, err := p.readAck(); err != nil {
			return p.blame(node, err)
		}
	}
	return nil
}

func (p *pipeline) readAck() (culprit int, _ error) {
	message, err := p.conn.message()
	if err != nil {
		return 0, err
	}
	if err := p.ack.Parse(message); err != nil {
		return 0, err
	}
	for i, flag := range slices.Backward(p.ack.Flags[:min(len(p.ack.Flags), len(p.targets))]) {
		if status := flag.Status(); status == pb.Status_OOB_RESTART {
			return i, fmt.Errorf("%v at %s: %w", status, p.targets[i].address, errRestarting)
		} else if status != pb.Status_SUCCESS {
			return i, fmt.Errorf("%v at %s", status, p.targets[i].address)
		}
	}
	if p.ack.Seqno == wire.HeartbeatSeqno {
		return 0, nil
	}
	if p.ack.Seqno != p.acked || len(p.ack.Flags) != len(p.targets) {
		return 0, fmt.Errorf("%w: %d nodes acknowledge packet %d, and %d owe packet %d",
			wire.ErrMalformed, len(p.ack.Flags), p.ack.Seqno, len(p.targets), p.acked)
	}
	if p.acked++; p.acked == p.sent {
		p.ackedBytes = p.block.NumBytes
	} else if p.backlog != nil {
		kept := &p.backlog[p.ack.Seqno%maxBacklog]
		p.ackedBytes = kept.offset + int64(len(kept.data))
	}
	p.setbacks = 0
	return 0, nil
}

// heartbeatInterval leaves an idle pipeline silent for at most half the time that DataNodes wait.
func (p *pipeline) heartbeatInterval() time.Duration { return p.lease.client.options.Timeout / 4 }

func (p *pipeline) keepAlive() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ended || !p.busy && p.conn.send(heartbeatPacket) != nil { // The writer will meet the failure too.
		return
	}
	p.busy = false
	p.heartbeat.Reset(p.heartbeatInterval())
}

func (p *pipeline) close() {
	if p.conn == nil {
		return
	}
	p.conn.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn, p.ended = nil, true
	p.heartbeat.Stop()
}

func (p *pipeline) blame(node int, err error) error {
	return &nodeFault{node, fmt.Errorf("%v to %s: %w", p.block.Block, p.targets[0].address, err)}
}
