package dataplane

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/metrics"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// maxQueuedAcks bounds the bytes of acks that wait for a client that is not reading them.
const maxQueuedAcks = 32 << 10

var errRestarting = fmt.Errorf("%w, to restart", errShutdown)

// responder sends a pipeline's acks upstream: one for each packet, in order,
// once this node has stored it and the mirror has acked it.
//
// Upstream blames the first node whose status is not SUCCESS, and this node if
// it simply closes. So a failure of our own is never reported: we close.
type responder struct {
	*receiver
	ack             wire.Ack
	queued, sending []byte
	sendingSeqno    int64 // Of the last of those.
	sendBegan       time.Duration
	afterLast       func() // Set once the last ack is queued, and called when it is sent.
	sentFunc        func(error)
}

func newResponder(r *receiver) *responder {
	a := &responder{receiver: r}
	a.sentFunc = a.sent
	responders := &r.scope.plane.responders
	responders.Add(1)
	r.scope.onEnd(func() { responders.Add(-1) })
	return a
}

// respond queues the acks that are due.
func (a *responder) respond() {
	for a.running() && len(a.queued) < maxQueuedAcks {
		if a.fault != nil && a.window.len() == 0 {
			a.reportFault()
			return
		}
		var downstream *wire.Ack
		if a.mirror != nil {
			if downstream = a.nextFromMirror(); downstream == nil {
				return
			}
		}
		if !a.oldestIsDone() {
			return
		}
		a.acknowledge(a.window.pop(), downstream)
	}
}

// nextFromMirror gives the mirror's good ack for the oldest packet, if that has come, and deals with any other.
func (a *responder) nextFromMirror() *wire.Ack {
	m := a.mirror
	for {
		ack, err := m.peek()
		switch {
		case err != nil && m.leftForOurSilence():
			a.fail(err)
		case err != nil:
			a.blameMirror(err)
		case ack == nil:
		case slices.ContainsFunc(ack.Flags, isRestart): // No more acks will come, and that node waits for this one to hang up.
			a.queue(wire.UnknownSeqno, pb.Status_SUCCESS, ack.Flags, 0)
			a.hangUp(a.source.readTimeout, fmt.Errorf("%v or a node beyond it is restarting", m.node))
		case isOutOfBand(ack):
			a.queue(wire.UnknownSeqno, pb.Status_SUCCESS, ack.Flags, 0)
			m.consume()
			continue
		case ack.Flags[0].Status() == pb.Status_ERROR_CHECKSUM:
			// The packet was good when we verified it, so this node or its link damaged it.
			err := fmt.Errorf("packet %d reached %v damaged", ack.Seqno, m.node)
			a.conclude(func() { a.done(err) })
		case slices.ContainsFunc(ack.Flags, isFailure):
			a.queue(ack.Seqno, pb.Status_SUCCESS, ack.Flags, 0)
			a.hangUp(a.source.readTimeout, fmt.Errorf("the pipeline failed at or beyond %v", m.node))
		case a.window.len() == 0 || ack.Seqno != a.window.at(a.window.head).Seqno:
			a.blameMirror(fmt.Errorf("%v acked packet %d out of turn", m.node, ack.Seqno))
		default:
			return ack
		}
		return nil
	}
}

func isFailure(f wire.AckFlag) bool { return f.Status() != pb.Status_SUCCESS }

func isRestart(f wire.AckFlag) bool { return f.Status() == pb.Status_OOB_RESTART }

func isOutOfBand(ack *wire.Ack) bool {
	return ack.Seqno == wire.UnknownSeqno && slices.ContainsFunc(ack.Flags, func(f wire.AckFlag) bool {
		return f.Status() >= pb.Status_OOB_RESTART && f.Status() <= pb.Status_OOB_RESERVED3
	})
}

func (a *responder) acknowledge(p packet, downstream *wire.Ack) {
	if !p.Last { // A finished replica is visible whole.
		a.replica.writer.Acked(p.Offset + int64(p.DataLen))
	}
	if downstream == nil {
		a.queue(p.Seqno, pb.Status_SUCCESS, nil, 0)
	} else {
		roundTrip := max(a.mirror.lastHeard-p.arrived, 0)
		if ownShare := roundTrip - time.Duration(downstream.DownstreamNanos); ownShare >= 0 {
			a.scope.metrics.Observe(metrics.PacketAckRoundTripTimeNanos, ownShare)
		}
		a.queue(p.Seqno, pb.Status_SUCCESS, downstream.Flags, roundTrip)
		a.mirror.consume()
	}
	if p.Last {
		a.conclude(func() { a.done(nil) })
	}
}

func (a *responder) reportFault() {
	var corrupt *corruptPacket
	if errors.As(a.fault, &corrupt) {
		a.queue(corrupt.seqno, pb.Status_ERROR_CHECKSUM, nil, 0)
		a.hangUp(refusalPatience, a.fault)
		return
	}
	a.conclude(func() { a.done(a.fault) })
}

func (a *responder) blameMirror(err error) {
	a.queue(wire.UnknownSeqno, pb.Status_SUCCESS, []wire.AckFlag{wire.NewAckFlag(pb.Status_ERROR)}, 0)
	a.hangUp(a.source.readTimeout, err)
}

// announceRestart tells the client to wait for this node, not to replace it, and keeps the replica open to it.
func (a *responder) announceRestart() {
	s, expiry := a.scope, a.scope.options.RestartExpiry
	s.onRelease(func() {
		if w := a.replica.writer; w != nil {
			s.call(func() error {
				if err := w.SaveForRestart(time.Now().Add(expiry)); err != nil {
					s.plane.log.warn("a replica will need recovery after the restart", "block", w.Block(), "cause", err)
				}
				return nil
			}, nil)
		}
	})
	limit := new(timer)
	s.initTimer(limit, func() { s.end(errRestarting) })
	limit.set(max(s.options.RestartAckTimeout, time.Second))
	if a.running() {
		a.queue(wire.UnknownSeqno, pb.Status_OOB_RESTART, nil, 0)
		a.hangUp(0, errRestarting)
		a.flush()
	}
}

// hangUp keeps the connection open after a last, bad ack, until the client has acted on it.
func (a *responder) hangUp(patience time.Duration, reason error) {
	a.conclude(func() {})
	a.source.hangUp(patience, reason)
}

// conclude makes the acks that are queued the last.
func (a *responder) conclude(then func()) { a.over, a.afterLast = true, then }

func (a *responder) queue(seqno int64, own pb.Status, downstream []wire.AckFlag, roundTrip time.Duration) {
	a.ack.Seqno, a.ack.DownstreamNanos = seqno, int64(roundTrip)
	a.ack.Flags = append(append(a.ack.Flags[:0], wire.NewAckFlag(own)), downstream...)
	a.queued = a.ack.Append(a.queued)
}

// flush sends the queued acks together.
func (a *responder) flush() {
	switch {
	case a.source.out.busy:
	case len(a.queued) > 0:
		a.sending, a.queued = a.queued, a.sending[:0]
		a.sendingSeqno, a.sendBegan = a.ack.Seqno, a.scope.now
		a.source.send(a.sending, a.sentFunc)
	case a.afterLast != nil:
		then := a.afterLast
		a.afterLast = nil
		then()
	}
}

func (a *responder) sent(err error) {
	a.checkSendTime(a.scope.now - a.sendBegan)
	if err != nil {
		a.scope.end(fmt.Errorf("send an ack: %w", err))
		return
	}
	a.advance()
}
