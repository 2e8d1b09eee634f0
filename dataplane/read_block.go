package dataplane

import (
	"errors"
	"fmt"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// A client can learn a length from a node further down the pipeline before
// those bytes are on this one's disk, so a read waits a little for them.
const (
	growthPatience     = 3 * time.Second
	growthPollInterval = 2 * time.Millisecond
)

// blockRead serves a connection's READ_BLOCK requests.
type blockRead struct {
	*xceiver
	request wire.ReadRequest
	sender  sender
	reply   []byte

	openFunc func()
	sentFunc func(error)
}

func (x *xceiver) readBlock(message []byte) error {
	if x.read == nil {
		r := &blockRead{xceiver: x}
		r.sender.init(x.scope)
		r.openFunc, r.sentFunc, x.read = r.open, r.sent, r
	}
	if err := x.read.request.Parse(message); err != nil {
		return err
	}
	request := &x.read.request
	x.chargeTo(request.ClientName, request.Block)
	x.admit(claimToRead(&request.BlockHeader), x.read.openFunc)
	return nil
}

func (r *blockRead) open() {
	if r.pool.TryOpen(r.block.Block, &r.sender.replica) {
		r.send()
		return
	}
	if r.awaitsGrowth() {
		r.retryAfter(growthPollInterval, r.openFunc)
		return
	}
	r.sender.open(func(replica *store.Reader) error { return r.pool.Open(r.block.Block, replica) }, r.outlast(r.openFunc, either(r.send, r.refuseRead)))
}

func (r *blockRead) awaitsGrowth() bool {
	replica, ok := r.pool.Lookup(r.block.ID)
	return ok && replica.State == hdfs.RBW && r.request.Length > replica.NumBytes-r.request.Offset &&
		r.now-r.started < growthPatience
}

func (r *blockRead) send() {
	replica, offset, length := &r.sender.replica, r.request.Offset, r.request.Length
	if length < 0 {
		length = replica.Visible
	}
	if offset < 0 || length > replica.Tail.Length-offset {
		r.refuseRead(fmt.Errorf(" Offset %d and length %d don't match block %v ( blockLen %d )",
			offset, length, r.block, replica.Tail.Length))
		return
	}

	o := r.options
	plan := sendPlan{
		span:     newSpan(replica, offset, length, r.request.SendChecksums),
		to:       r.conn,
		throttle: &r.plane.readThrottle,
		priority: forClient,
	}
	// The configured habits are for long reads, but a client's own wishes always hold.
	if length > longRead {
		plan.readahead, plan.dropBehind = o.Readahead, o.DropBehindReads
	}
	plan.readahead, plan.dropBehind = r.request.Readahead.Or(plan.readahead), r.request.DropBehind.Or(plan.dropBehind)
	r.reply = wire.AppendReadReply(r.reply[:0], plan.scheme, plan.offset)
	plan.preamble = r.reply
	r.sender.start(&plan, r.sentFunc)
}

// refuseRead words a refusal as the Java DataNode does, since programs match on that text.
func (r *blockRead) refuseRead(cause error) {
	exception := "java.io.IOException"
	if errors.Is(cause, store.ErrNotFound) {
		exception = "org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException"
	}
	worded := fmt.Errorf("opReadBlock %v received exception %s: %w", r.block, exception, cause)
	r.conn.sendMessage(statusReply(pb.Status_ERROR, worded), func(error) { r.end(cause) })
}

func (r *blockRead) sent(err error) {
	r.metrics.Add(metrics.BlocksRead, 1)
	r.traceRead()
	if err != nil {
		r.end(err)
		return
	}
	elapsed := r.now - r.started
	r.metrics.Observe(metrics.ReadBlockOp, elapsed)
	r.metrics.Add(metrics.TotalReadTime, int64(elapsed))
	r.metrics.Add(metrics.BytesRead, r.sender.bytesSent)
	r.metrics.ObserveRead(r.sender.bytesSent, elapsed)
	if r.local {
		r.metrics.Add(metrics.ReadsFromLocalClient, 1)
	} else {
		r.metrics.Add(metrics.ReadsFromRemoteClient, 1)
		r.metrics.Add(metrics.RemoteBytesRead, r.sender.bytesSent)
	}
	r.owesStatus = true
	r.requestDone()
}
