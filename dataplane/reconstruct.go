package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/erasure"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// Under a throttle a piece is what the bandwidth allows in throttledPieceTime, so that
// pauses stay short, but at least minPieceSize.
const (
	throttledPieceTime = 100 * time.Millisecond
	minPieceSize       = 16 << 10
)

var (
	errNothingMissing = errors.New("no unit is missing, or there is no target")
	errNoTargetLeft   = errors.New("every target has failed")
	errHoldsOthersUp  = errors.New("it has kept other targets waiting too long")
)

// Reconstruct queues the rebuilding of a block group's missing units, as a NameNode has
// ordered. The targets report them; if it fails, the NameNode orders another.
func (p *Plane) Reconstruct(order *pb.BlockECReconstructionInfoProto) error {
	r, err := newReconstruction(order)
	if err != nil {
		return err
	}
	if err := atMost("rebuilds are waiting", p.erasure.backlog()+1, maxWaitingTasks); err != nil {
		return err
	}
	// From now on, so that the NameNode sends no more than this node can do (HDFS-12044).
	streams := max(unitsWithData(r.group), len(order.GetTargetDnInfos().GetDatanodes()))
	r.weight = max(int64(float32(streams)*float32(p.options.Erasure.Weight)), 1)
	p.transfers.Add(r.weight)
	if p.erasure.admit(r) {
		l := leastLoaded(p.loops)
		l.post(func() { r.start(l) })
	}
	return nil
}

// unitsWithData counts the data units that hold bytes, which is how many sources it takes to decode.
func unitsWithData(g erasure.Group) (n int) {
	for n < g.Policy.DataUnits && g.Unit(n).NumBytes > 0 {
		n++
	}
	return n
}

// reconstruction rebuilds a group's missing units, and writes each to its target as a copy.
//
// A target finalizes its replica on the last packet, and deletes it if the task
// ends sooner. No last packet is sent until every piece has passed the check.
type reconstruction struct {
	*scope
	group   erasure.Group
	sources []holder
	targets []*rebuildTarget
	weight  int64

	decoder               stripeDecoder
	pending               int // Targets that are at work on a step.
	afterStep             func()
	laggards              timer // Runs while some targets have a piece, and others have yet to take it.
	sendBegan             time.Duration
	readPacer, writePacer pacer
	pieceSentFunc         func()
}

func newReconstruction(order *pb.BlockECReconstructionInfoProto) (r *reconstruction, err error) {
	live := wire.Indices(order.GetLiveBlockIndices())
	present := slices.Concat(live, wire.Indices(order.GetExcludeReconstructedIndices()))
	r = new(reconstruction)
	if r.group, err = wire.Group(order.GetBlock(), order.GetEcPolicy(), present...); err != nil {
		return nil, err
	}
	if r.sources, err = holders(order.GetSourceDnInfos(), live); err != nil {
		return nil, err
	}

	// A NameNode may name more targets than there are gaps, as around a decommissioning. Those get nothing.
	nodes, missing := order.GetTargetDnInfos().GetDatanodes(), r.group.Missing(present)
	types, ids := order.GetTargetStorageTypes().GetStorageTypes(), order.GetTargetStorageUuids().GetStorageUuids()
	for i, index := range missing[:min(len(missing), len(nodes))] {
		t := &rebuildTarget{task: r, block: r.group.Unit(index), node: wire.DatanodeID(nodes[i].GetId()), storage: hdfs.Storage{Type: hdfs.Disk}}
		t.unit = lostUnit{index: index, length: t.block.NumBytes}
		if i < len(types) {
			t.storage.Type = hdfs.StorageType(types[i])
		}
		if i < len(ids) {
			t.storage.ID = ids[i]
		}
		r.targets, r.decoder.lost = append(r.targets, t), append(r.decoder.lost, &t.unit)
	}
	if len(r.targets) == 0 {
		return nil, fmt.Errorf("%w: units %v are present", errNothingMissing, present)
	}
	return r, nil
}

func (r *reconstruction) start(l *loop) {
	r.scope = l.newScope()
	r.onEnd(r.countEnd)
	r.onRelease(func() { // Not before, so that the bound on tasks is one on memory too.
		if next := l.plane.erasure.successor(); next != nil {
			next.start(l)
		}
	})
	switch r.pool = l.plane.pool(r.group.Pool); {
	case l.refusesOrders():
		r.end(errShutdown)
	case r.pool == nil:
		r.end(errPoolGone)
	default:
		r.readPacer.init(r.scope, r.goOnIfPaid)
		r.writePacer.init(r.scope, r.goOnIfPaid)
		r.initTimer(&r.laggards, r.dropLaggards)
		r.pieceSentFunc = r.pieceSent
		r.decoder.deliver, r.decoder.done = r.sendPiece, r.orEnd(r.finishTargets)
		r.decoder.start(r.scope, r.group, r.sources, r.pieceSize())
	}
}

func (r *reconstruction) pieceSize() int {
	size, options := int64(maxPieceSize), &r.options.Erasure
	limit := func(bandwidth int64, streams int) {
		if bandwidth > 0 {
			size = min(size, max(bandwidth/int64(time.Second/throttledPieceTime)/int64(streams), minPieceSize))
		}
	}
	limit(options.ReadBandwidth, unitsWithData(r.group))
	limit(options.WriteBandwidth, len(r.targets))
	return int(size)
}

// step has the targets that are left do something side by side, and goes on when all have.
func (r *reconstruction) step(do func(*rebuildTarget), then func()) {
	r.pending, r.afterStep = len(r.targets)+1, then
	for _, t := range r.targets {
		t.busy = true
		do(t)
	}
	r.stepped()
}

func (r *reconstruction) stepped() {
	if r.pending--; r.pending > 0 {
		return
	}
	r.laggards.disarm()
	if r.targets = slices.DeleteFunc(r.targets, func(t *rebuildTarget) bool { return t.failed }); len(r.targets) == 0 {
		r.end(errNoTargetLeft)
		return
	}
	r.afterStep()
}

// waitsForOthers hears that a target has taken its piece. It would give up on this node after a
// socket timeout without the next, so the other targets get half of that.
func (r *reconstruction) waitsForOthers() {
	if !r.laggards.armed() {
		r.laggards.set(r.options.ReadTimeout / 2)
	}
}

func (r *reconstruction) dropLaggards() {
	r.pending++ // So that the next step does not begin within the loop.
	for _, t := range r.targets {
		t.stepped(errHoldsOthersUp)
	}
	r.stepped()
}

func (r *reconstruction) sendPiece() {
	r.sendBegan = r.now
	r.step((*rebuildTarget).sendPiece, r.pieceSentFunc)
}

func (r *reconstruction) pieceSent() {
	d, read, written := &r.decoder, 0, 0
	for _, s := range d.sources {
		if read += len(s.data); !s.local {
			r.metrics.Add(metrics.EcReconstructionRemoteBytesRead, int64(len(s.data)))
		}
	}
	for _, u := range d.lost {
		if u.length > 0 {
			written += len(u.data)
		}
	}
	r.metrics.Add(metrics.EcReconstructionBytesRead, int64(read))
	r.metrics.Add(metrics.EcReconstructionBytesWritten, int64(written))
	r.metrics.Add(metrics.EcDecodingTimeNanos, int64(d.decodeTime))
	r.metrics.Add(metrics.EcReconstructionReadTimeMillis, int64(d.readTime))
	r.metrics.Add(metrics.EcReconstructionDecodingTimeMillis, int64(d.decodeTime+d.checkTime))
	r.metrics.Add(metrics.EcReconstructionValidateTimeMillis, int64(d.checkTime))
	r.metrics.Add(metrics.EcReconstructionWriteTimeMillis, int64(r.now-r.sendBegan))

	r.readPacer.pay(&r.plane.erasure.readThrottle, read)
	r.writePacer.pay(&r.plane.erasure.writeThrottle, written)
	r.goOnIfPaid()
}

func (r *reconstruction) goOnIfPaid() {
	if !r.readPacer.paused() && !r.writePacer.paused() {
		r.decoder.next()
	}
}

func (r *reconstruction) finishTargets() { r.step((*rebuildTarget).finish, func() { r.end(nil) }) }

// countEnd runs however the task ends.
func (r *reconstruction) countEnd() {
	defer r.plane.transfers.Add(-r.weight)
	switch {
	case errors.Is(r.err, errShutdown):
		return
	case errors.Is(r.err, errFailedCheck):
		r.metrics.Add(metrics.EcInvalidReconstructionTasks, 1)
		fallthrough
	case r.err != nil:
		r.metrics.Add(metrics.EcFailedReconstructionTasks, 1)
		r.plane.log.warn("cannot rebuild a block group", "block", r.group.ExtendedBlock, "policy", r.group.Policy, "cause", r.err)
	}
	r.metrics.Add(metrics.EcReconstructionTasks, 1)
}
