package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxUnacked is how many packets may be on their way, as in Hadoop's client. Their acks fit any socket buffer, so the
// goroutine that sends can also be the one that reads, and need do so only when it must wait.
const maxUnacked = 80

var heartbeatPacket = wire.AppendPacketHeader(nil, wire.PacketHeader{Seqno: wire.HeartbeatSeqno}, 0)

// pipeline writes one block.
type pipeline struct {
	conn    *conn
	block   hdfs.ExtendedBlock // NumBytes counts what has been sent.
	targets []target
	scheme  checksum.Scheme

	sent, acked int64 // Counts of packets.
	ack         wire.Ack
	head        []byte // A packet's header and checksums.
	parts       [2][]byte
	unsent      net.Buffers

	mu        sync.Mutex // Keeps a heartbeat out of a packet's middle.
	busy      bool       // A packet went out since the timer last looked.
	ended     bool
	heartbeat *time.Timer
}

// openPipeline sets up a block that will have up to size bytes.
func (c *Client) openPipeline(ctx context.Context, block hdfs.ExtendedBlock, size int64, targets []target) (*pipeline, error) {
	p := &pipeline{block: block, targets: targets, scheme: c.defaults.Checksum}
	var err error
	if p.conn, err = c.dial(ctx, targets[0].address); err != nil {
		return nil, p.failure(err)
	}
	if err := p.setUp(c.name, size); err != nil {
		p.conn.close()
		return nil, p.failure(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heartbeat = time.AfterFunc(p.heartbeatInterval(), p.keepAlive)
	return p, nil
}

func (p *pipeline) setUp(clientName string, size int64) error {
	announced := p.block
	announced.NumBytes = size // What the DataNodes reserve.
	request := &pb.OpWriteBlockProto{
		Header: operationHeader(announced, clientName), Stage: new(pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE),
		PipelineSize: new(uint32(len(p.targets))), RequestedChecksum: wire.ChecksumProto(p.scheme),
		MinBytesRcvd: new(uint64(0)), MaxBytesRcvd: new(uint64(0)), LatestGenerationStamp: new(uint64(0)),
		StorageType: &p.targets[0].storageType, StorageId: &p.targets[0].StorageID,
	}
	for _, mirror := range p.targets[1:] {
		request.Targets = append(request.Targets, mirror.info)
		request.TargetStorageTypes = append(request.TargetStorageTypes, mirror.storageType)
		request.TargetStorageIds = append(request.TargetStorageIds, mirror.StorageID)
	}
	if err := p.conn.send(wire.AppendRequest(nil, wire.OpWriteBlock, request)); err != nil {
		return unanswered(err)
	}
	reply, err := p.conn.message()
	if err != nil {
		return unanswered(err)
	}
	return refusal(reply)
}

// send sends a packet that starts at a chunk's boundary.
func (p *pipeline) send(offset int64, data []byte) error {
	return p.sendPacket(wire.PacketHeader{Offset: offset, DataLen: len(data)}, data)
}

// finish ends the block, and returns once every DataNode has finalized it. As in Hadoop's client, the last packet
// waits for the acks of all others, so that no node finalizes a replica that another lacks part of.
func (p *pipeline) finish() error {
	if err := p.await(0); err != nil {
		return err
	}
	if err := p.sendPacket(wire.PacketHeader{Offset: p.block.NumBytes, Last: true}, nil); err != nil {
		return err
	}
	return p.await(0)
}

func (p *pipeline) sendPacket(header wire.PacketHeader, data []byte) error {
	if err := p.await(maxUnacked - 1); err != nil {
		return err
	}
	header.Seqno = p.sent
	sumsLen := int(p.scheme.SumsLen(int64(len(data))))
	p.head = slices.Grow(wire.AppendPacketHeader(p.head[:0], header, sumsLen), sumsLen)
	head := p.head[:len(p.head)+sumsLen]
	p.scheme.Sum(head[len(p.head):], data)
	p.unsent = append(p.parts[:0], head, data)

	p.mu.Lock()
	p.busy, p.ended = true, header.Last
	err := p.conn.sendAll(&p.unsent)
	p.mu.Unlock()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return p.failure(err)
	} else if err != nil {
		return cmp.Or(p.await(0), p.failure(err)) // An ack that has come may name the node at fault.
	}
	p.sent, p.block.NumBytes = p.sent+1, header.Offset+int64(len(data))
	return nil
}

// await reads acks until no more than unacked packets lack theirs.
func (p *pipeline) await(unacked int64) error {
	for p.sent-p.acked > unacked {
		if err := p.readAck(); err != nil {
			return p.failure(err)
		}
	}
	return nil
}

func (p *pipeline) readAck() error {
	message, err := p.conn.message()
	if err != nil {
		return err
	}
	if err := p.ack.Parse(message); err != nil {
		return err
	}
	for i, flag := range p.ack.Flags[:min(len(p.ack.Flags), len(p.targets))] {
		if status := flag.Status(); status != pb.Status_SUCCESS {
			return fmt.Errorf("%v at %s", status, p.targets[i].address)
		}
	}
	if p.ack.Seqno == wire.HeartbeatSeqno {
		return nil
	}
	if p.ack.Seqno != p.acked || len(p.ack.Flags) != len(p.targets) {
		return fmt.Errorf("%w: %d nodes acknowledge packet %d, and %d owe packet %d",
			wire.ErrMalformed, len(p.ack.Flags), p.ack.Seqno, len(p.targets), p.acked)
	}
	p.acked++
	return nil
}

// heartbeatInterval leaves an idle pipeline silent for at most half the time that DataNodes wait.
func (p *pipeline) heartbeatInterval() time.Duration { return p.conn.timeout / 4 }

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
	p.conn.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
	p.heartbeat.Stop()
}

func (p *pipeline) failure(err error) error {
	return fmt.Errorf("%v to %s: %w", p.block.Block, p.targets[0].address, err)
}
