package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

type stage = pb.OpWriteBlockProto_BlockConstructionStage

const (
	stageCreate          = pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE
	stageAppend          = pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND
	stageAppendRecovery  = pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY
	stageStreamRecovery  = pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY
	stageClosingRecovery = pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
)

var stageSights = map[stage]Sight{
	stageCreate: blockCreated, stageAppend: blockAppended, stageAppendRecovery: appendRecovered,
	stageStreamRecovery: streamingRecovered, stageClosingRecovery: closeRecovered,
}

var (
	errLeaseLost = errors.New("the lease is another's")
	errAbandoned = errors.New("the writer has gone")
)

// blame is a failure of the pipeline, put down to one of its nodes.
type blame struct {
	index int
	cause error
}

func (b blame) Error() string { return fmt.Sprintf("node %d of the pipeline: %v", b.index, b.cause) }

// writer acts as Hadoop's DataStreamer does.
type writer struct {
	w       *world
	b       *block
	lease   int
	content []byte
	packets []packet // Not acknowledged yet.
	leaveAt int      // It goes without a word once so few packets are left.

	stage         stage // Of the next pipeline.
	nodes, failed []*node
	replaces      bool // It asks for a new node in place of one that failed.
	conn          *conn
	since         witness
	genStamp      int64
	acked, sent   int
	cuts          int
}

// newWriter takes the lease on a block, to add n bytes through some nodes.
func (w *world) newWriter(b *block, nodes []*node, n int) *writer {
	b.reopen()
	c := &writer{w: w, b: b, lease: b.lease, stage: stageAppend, nodes: nodes, replaces: !w.oneIn(4), acked: b.length, sent: b.length, cuts: b.cuts}
	c.content = slices.Concat(b.contentAt(b.genStamp)[:b.length], w.newData(n))
	c.packets = w.planPackets(b.length, len(c.content), b.scheme.BytesPerChecksum)
	if len(b.versions) == 0 {
		c.stage = stageCreate
	}
	b.versions = append(b.versions, version{w.genStamp + 1, c.content})
	for _, h := range b.holders {
		h.release(b.length)
	}
	return c
}

// run writes the packets and closes the block, with as many pipelines as that takes.
func (c *writer) run() error {
	for {
		err := c.setUp()
		if err == nil && c.stage == stageClosingRecovery {
			c.acknowledged()
		} else if err == nil {
			c.stage = stageStreamRecovery
			err = c.stream()
		}
		if c.conn != nil && (!errors.Is(err, errAbandoned) || c.w.oneIn(2)) { // Its machine may have gone too.
			c.conn.close()
		}
		c.conn = nil
		c.w.say("client", "%v, %d bytes acknowledged by %v: %v", c.b, c.acked, c.nodes, err)
		bad, ok := errors.AsType[blame](err)
		if !ok || c.stage == stageCreate || len(c.nodes) == 1 {
			return err
		}
		c.dropNode(bad.index)
	}
}

func (c *writer) dropNode(index int) {
	if index > 0 {
		c.w.see("client", mirrorBlamed)
	}
	c.failed, c.nodes = append(c.failed, c.nodes[index]), slices.Delete(c.nodes, index, index+1)
	if c.stage == stageAppend {
		c.stage = stageAppendRecovery
	}
	spares := c.w.nodesBut(slices.Concat(c.nodes, c.failed))
	if len(spares) == 0 || !c.replaces || c.stage == stageClosingRecovery || c.b.lease != c.lease {
		return
	}
	request := &pb.OpTransferBlockProto{Header: clientHeader(c.b.extended()), Targets: infos(spares[:1])}
	if c.w.askOnce(pick(c.w, c.nodes...), wire.OpTransferBlock, request) != nil {
		c.failed = append(c.failed, spares[0])
		return
	}
	c.w.see("client", nodeReplaced)
	c.nodes = slices.Insert(c.nodes, c.w.between(0, len(c.nodes)), spares[0])
}

// setUp builds a pipeline under a new generation stamp, and tells the NameNode.
func (c *writer) setUp() (err error) {
	w, b := c.w, c.b
	if b.lease != c.lease {
		return errLeaseLost
	}
	c.genStamp, c.since = w.nextGenStamp(), w.newWitness()
	latest := c.genStamp
	if c.stage == stageCreate {
		b.commit(c.genStamp, c.nodes)
		latest = 0
	}
	block := b.extended()
	block.NumBytes = int64(len(c.content))
	w.say("client", "%v of %v to %d through %v, %d to %d bytes", c.stage, block.Block, latest, c.nodes, c.acked, c.sent)
	conn, err := w.dial(c.nodes[0], len(c.nodes))
	if err != nil {
		return blame{0, err}
	}
	c.conn = conn
	reply, err := conn.ask(wire.OpWriteBlock, &pb.OpWriteBlockProto{
		Header: clientHeader(block), Targets: infos(c.nodes[1:]), Stage: new(c.stage), PipelineSize: new(uint32(len(c.nodes))),
		MinBytesRcvd: new(uint64(c.acked)), MaxBytesRcvd: new(uint64(c.sent)), LatestGenerationStamp: new(uint64(latest)),
		RequestedChecksum: wire.ChecksumProto(b.scheme),
	})
	if err != nil {
		return blame{max(slices.IndexFunc(c.nodes, func(n *node) bool { return n.address.String() == reply.GetFirstBadLink() }), 0), err}
	}
	if b.lease != c.lease {
		return errLeaseLost
	}
	c.updatePipeline()
	return nil
}

// updatePipeline also passes on to a new node what the one that it replaces had promised.
func (c *writer) updatePipeline() {
	c.w.see("client", stageSights[c.stage])
	synced, before := 0, c.b.holderNodes()
	for _, h := range c.b.holders {
		synced = max(synced, h.synced)
	}
	c.b.commit(c.genStamp, c.nodes)
	for _, h := range c.b.holders {
		if h.vouch(c.acked, false, c.since); !slices.Contains(before, h.node) {
			h.vouch(synced, true, c.since)
		}
	}
}

// stream sends packets and reads acks until the block is closed or the pipeline breaks.
func (c *writer) stream() error {
	inFlight, broken := 0, false
	for len(c.packets) > 0 {
		switch {
		case len(c.packets) <= c.leaveAt:
			c.w.see("client", writerAbandoned)
			return errAbandoned
		case inFlight == 0 && !broken && c.w.oneIn(16):
			if err := c.idle(); err != nil {
				return err
			}
		case !broken && (inFlight == 0 || !c.packets[inFlight-1].awaited):
			p := &c.packets[inFlight]
			if c.sent = max(c.sent, p.end()); p.Last {
				c.stage = stageClosingRecovery
			}
			broken = c.conn.write(p.encode(c.b, c.content)) != nil // An ack may yet say whose fault that is.
			inFlight++
		case inFlight == 0:
			return blame{0, errors.New("cannot send")}
		default:
			if err := c.readAck(c.packets[0].Seqno); err != nil {
				return err
			}
			c.acknowledged()
			inFlight--
		}
	}
	return nil
}

// idle keeps the pipeline alive through a pause.
func (c *writer) idle() error {
	c.w.sleep(pick(c.w, time.Millisecond, time.Millisecond, readTimeout/2))
	heartbeat := packet{PacketHeader: wire.PacketHeader{Seqno: wire.HeartbeatSeqno}}
	if err := c.conn.write(heartbeat.encode(c.b, nil)); err != nil {
		return blame{0, err}
	}
	return c.readAck(wire.HeartbeatSeqno)
}

func (c *writer) readAck(seqno int64) error {
	var ack wire.Ack
	if err := c.conn.readDelimited(ack.Parse); err != nil {
		return blame{0, err}
	}
	for i, flag := range slices.Backward(ack.Flags) {
		if flag.Status() == pb.Status_ERROR_CHECKSUM {
			c.w.see("client", packetRefused)
		}
		if flag.Status() != pb.Status_SUCCESS {
			return blame{i, errors.New(flag.Status().String())}
		}
	}
	if ack.Seqno != seqno || len(ack.Flags) != len(c.nodes) {
		c.w.fail("%v: the ack of packet %d by %v is %+v", c.b, seqno, c.nodes, ack)
	}
	return nil
}

// acknowledged enters the oldest packet in the ledger.
func (c *writer) acknowledged() {
	w, b, p := c.w, c.b, c.packets[0]
	c.packets, c.acked = c.packets[1:], p.end()
	w.note("client", "has an ack", int(p.Seqno), c.acked)
	if b.genStamp != c.genStamp || b.cuts != c.cuts { // A recovery has settled the length meanwhile.
		return
	}
	b.length = c.acked
	for _, h := range b.holders {
		if p.Last {
			h.vouchClosed(c.acked, p.Sync || w.syncOnClose, c.since)
		} else {
			h.vouch(c.acked, p.Sync, c.since)
		}
	}
	switch {
	case p.Last:
		w.see("client", blockClosed)
		b.complete = b.lease == c.lease
	case p.Sync:
		w.see("client", hsynced)
	case p.awaited:
		w.see("client", hflushed)
	}
	w.mayRead(b)
}
