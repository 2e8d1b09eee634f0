package dataplane

import (
	"errors"
	"fmt"
	"slices"

	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// fileFormatVersion is that of a replica's files, as short-circuit clients know it.
const fileFormatVersion = 1

// spentBatch is how many replicas' descriptors a loop gathers before it has them closed.
const spentBatch = 32

var (
	// The byte that carries the descriptors says whether the client is to answer with a receipt.
	granted            = wire.AppendDelimited(nil, versionedReply(pb.Status_SUCCESS, nil))
	grantedOnTrust     = slices.Concat(granted, []byte{0})
	grantedWithReceipt = slices.Concat(granted, []byte{1})

	errNoShortCircuit = errors.New("short-circuit reads are not configured on this DataNode")
)

func versionedReply(status pb.Status, err error) *pb.BlockOpResponseProto {
	reply := statusReply(status, err)
	reply.ShortCircuitAccessVersion = new(uint32(fileFormatVersion))
	return reply
}

// fileLoan serves a connection's REQUEST_SHORT_CIRCUIT_FDS requests.
type fileLoan struct {
	*xceiver
	request  wire.ShortCircuitRequest
	claim    *slotClaim // Withdrawn unless the client is known to have the files.
	files    store.LocalFiles
	fds      [2]int
	offload  bool // The files were opened away from the loop, so their disk may be slow.
	hasFiles bool
	patience timer
}

func (x *xceiver) lendFiles(message []byte) error {
	if x.loan == nil {
		l := &fileLoan{xceiver: x}
		x.loan = l
		x.initTimer(&l.patience, func() { x.end(errDiskTimeout) })
		x.onEnd(l.withdrawClaim)
		x.onRelease(l.closeFiles)
	}
	l := x.loan
	if err := l.request.Parse(message); err != nil {
		return err
	}
	x.admit(claimToRead(&l.request.BlockHeader), l.consider)
	return nil
}

// consider comes after the token's check, so that a refused token claims no slot (HDFS-16198).
func (l *fileLoan) consider() {
	switch version := l.request.MaxVersion; {
	case !l.domain:
		l.decline(statusReply(pb.Status_ERROR, errNotDomainSocket))
	case !l.options.ShortCircuit:
		l.decline(statusReply(pb.Status_ERROR_UNSUPPORTED, errNoShortCircuit))
	case version < fileFormatVersion:
		l.decline(versionedReply(pb.Status_ERROR_UNSUPPORTED,
			fmt.Errorf("the client reads format version %d at most, and the replica has %d", version, fileFormatVersion)))
	default:
		l.open()
	}
}

func (l *fileLoan) open() {
	if slot := l.request.Slot; slot.Set {
		var err error
		if l.claim, err = l.plane.segments.claim(slot.Value, l.pool.Pool, l.block.ID); err != nil {
			l.opened(err)
			return
		}
	}
	l.metrics.Add(metrics.BlocksGetLocalPathInfo, 1)
	l.trimSoon()
	l.files, l.hasFiles = l.pool.TryOpenLocal(l.block.Block, &l.areas)
	if l.offload = !l.hasFiles; !l.offload {
		l.opened(nil)
	} else {
		l.openAway()
	}
}

// openAway waits out a lack of descriptors, since after an error the client would do without short circuit for ten minutes.
func (l *fileLoan) openAway() {
	l.patience.set(l.options.ReadTimeout)
	l.call(func() (err error) {
		l.files, err = l.pool.OpenLocal(l.block.Block)
		l.hasFiles = err == nil
		return err
	}, l.outlast(l.openAway, l.opened))
}

func (l *fileLoan) opened(err error) {
	l.patience.disarm()
	if err != nil {
		l.plane.log.warn("cannot pass a replica's descriptors", "block", l.block, "cause", err)
		l.decline(statusReply(pb.Status_ERROR, err))
		return
	}
	reply := grantedOnTrust
	if l.request.SendsReceipt {
		reply = grantedWithReceipt
	}
	l.fds = [2]int{l.files.Data, l.files.Meta}
	l.conn.sendFiles(reply, l.fds[:], l.passed)
}

// decline refuses the request. The connection stays open, since clients use it again whatever the answer.
func (l *fileLoan) decline(reply *pb.BlockOpResponseProto) {
	l.withdrawClaim()
	l.conn.sendMessage(reply, l.orEnd(l.requestDone))
}

func (l *fileLoan) passed(err error) {
	l.closeFiles()
	l.vigil.extend(l.now)
	l.awaitReceipt(err)
}

func (l *fileLoan) awaitReceipt(err error) {
	c, promised := l.conn, l.request.SendsReceipt
	switch {
	case err != nil:
		l.end(err)
		return
	case promised && len(c.unread) == 0:
		c.fill(1, c.readTimeout, l.awaitReceipt)
		return
	case promised:
		c.unread = c.unread[1:]
	}
	l.claim = nil
	l.vigil.extend(l.now)
	l.metrics.Observe(metrics.ReadBlockOp, l.now-l.started)
	l.metrics.Add(metrics.ReadsFromLocalClient, 1)
	l.requestDone()
}

func (l *fileLoan) withdrawClaim() {
	if l.claim != nil {
		l.plane.segments.withdraw(l.claim)
		l.claim = nil
	}
}

// closeFiles leaves that to a goroutine, as ours may be the last hold on a deleted file. To wake one
// for each would cost more than the rest of the request, so files that opened at once go in batches.
func (l *fileLoan) closeFiles() {
	switch {
	case !l.hasFiles:
	case l.offload:
		l.engine.Offload(l.files.Close)
	default:
		l.trimSoon()
		if l.spent = append(l.spent, l.files); len(l.spent) >= spentBatch {
			l.closeSpent()
		}
	}
	l.hasFiles = false
}

func (l *loop) closeSpent() {
	if spent := l.spent; len(spent) > 0 {
		l.spent = nil
		l.engine.Offload(func() {
			for _, files := range spent {
				files.Close()
			}
		})
	}
}

// closeLoanFiles closes all that past loans have left open.
func (l *loop) closeLoanFiles() {
	l.closeSpent()
	if areas := l.areas; areas != nil {
		l.areas = nil
		l.engine.Offload(areas.Close)
	}
}
