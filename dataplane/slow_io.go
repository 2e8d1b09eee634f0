package dataplane

import (
	"strings"
	"time"

	"ringnode/internal/logging"
	"ringnode/internal/metrics"
	"ringnode/internal/wire"
)

// slowStep is a step of a write that can pass the slow I/O threshold. Runbooks
// grep for its warning, so that has the Java DataNode's heading and fields.
type slowStep struct {
	counter metrics.Counter
	heading string
	wording string // Of the time, the threshold, the step's own fields, the block and the packet.
}

var (
	slowDiskWrite = slowStep{metrics.PacketsSlowWriteToDisk, "Slow BlockReceiver write data to disk",
		" cost: %vms (threshold=%vms), volume=%v, blockId=%v, seqno=%v"}
	slowSync = slowStep{metrics.SlowFlushOrSyncCount, "Slow flushOrSync",
		" took %vms (threshold=%vms), isSync:%v, flushTotalNanos=%vns, volume=%v, blockId=%v, seqno=%v"}
	slowWriteBack = slowStep{metrics.PacketsSlowWriteToOsCache, "Slow manageWriterOsCache",
		" took %vms (threshold=%vms), volume=%v, blockId=%v, seqno=%v"}
	slowMirror = slowStep{metrics.PacketsSlowWriteToMirror, "Slow BlockReceiver write packet to mirror",
		" took %vms (threshold=%vms), downstream DNs=[%v], blockId=%v, seqno=%v"}
	slowAck = slowStep{metrics.SlowAckToUpstreamCount, "Slow PacketResponder send ack to upstream",
		" took %vms (threshold=%vms), downstream DNs=[%v], blockId=%v, seqno=%v"}
)

// warnOfSlow counts and logs a step that held up some packets, of which seqno is the last.
func (s *scope) warnOfSlow(step *slowStep, took time.Duration, packets, seqno int64, fields ...any) {
	s.metrics.Add(step.counter, packets)
	attributes := []any{
		logging.Wording(step.wording), "tookMs", took.Milliseconds(), "thresholdMs", s.plane.limits.Load().SlowIOThreshold.Milliseconds(),
	}
	attributes = append(append(attributes, fields...), "blockId", s.account.Block().ID, "seqno", seqno)
	s.plane.log.warn(step.heading, attributes...)
}

func (s *scope) volumeURI() string { return "file:" + s.volume.Dir() + "/" }

func (w *replicaWriter) checkWriteTime(took time.Duration) {
	if s := w.scope; s.isSlow(took) {
		s.warnOfSlow(&slowDiskWrite, took, 1, w.seqno, "volume", s.volumeURI())
	}
}

func (w *replicaWriter) checkSyncTime(took time.Duration) {
	if s := w.scope; s.isSlow(took) {
		s.warnOfSlow(&slowSync, took, 1, w.seqno, "isSync", true, "flushTotalNanos", int64(w.writeTook), "volume", s.volumeURI())
	}
}

func (w *replicaWriter) checkWriteBackTime(took time.Duration) {
	if s := w.scope; s.isSlow(took) {
		s.warnOfSlow(&slowWriteBack, took, 1, w.seqno, "volume", s.volumeURI())
	}
}

func (m *mirror) checkSendTime(took time.Duration) {
	if r := m.receiver; r.scope.isSlow(took) {
		seqno := r.window.at(m.forwarding - 1).Seqno
		r.scope.warnOfSlow(&slowMirror, took, m.forwarding-m.forwarded, seqno, "downstreamDNs", r.downstreamAddresses())
	}
}

func (a *responder) checkSendTime(took time.Duration) {
	if a.scope.isSlow(took) {
		a.scope.warnOfSlow(&slowAck, took, 1, a.sendingSeqno, "downstreamDNs", a.downstreamAddresses())
	}
}

// addresses is a list of nodes. It is no plain string, whose commas the log would escape.
type addresses []string

func (a addresses) String() string { return strings.Join(a, ", ") }

func (r *receiver) downstreamAddresses() (list addresses) {
	for _, node := range r.downstream {
		list = append(list, wire.DatanodeID(node.GetId()).XferAddr(false))
	}
	return list
}
