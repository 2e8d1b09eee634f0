package dataplane

import (
	"errors"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

// volumeBudget is how many operations a loop has in flight on one volume, so
// that a hung disk holds that many kernel workers and no more. The rest wait in
// the loop. With a loop per core it is still deep enough for NVMe.
const volumeBudget = 32

// maxOvertaken is how many clients' operations go before a repair's, so that a busy node can still be drained.
const maxOvertaken = 8

// priority orders the operations that wait for a volume.
type priority uint8

const (
	forClient priority = iota
	forRepair          // Replication and balancing.
	priorities
)

// volumeQueue is one loop's share of one volume.
type volumeQueue struct {
	inFlight  int
	waiting   [priorities]fifo[*diskOp]
	overtaken int                  // How many clients have gone before the first waiting repair.
	tally     *metrics.VolumeTally // Nil until the loop uses the volume.
}

// disk is a volume as one operation uses it.
type disk struct {
	volume   *store.Volume // Nil for a replica that is locked in memory.
	queue    *volumeQueue
	priority priority
}

// disk notes the volume that the scope works on, and gives its way to it.
func (s *scope) disk(v *store.Volume, p priority) disk {
	s.volume = v
	for len(s.volumes) <= v.Index() {
		s.volumes = append(s.volumes, new(volumeQueue))
	}
	q := s.volumes[v.Index()]
	if q.tally == nil {
		q.tally = s.census.tally.NewVolume(v.Dir())
	}
	return disk{v, q, p}
}

// diskOp is a file operation within a scope.
type diskOp struct {
	engine.Op
	scope *scope
	then  func(n int, err error)
	next  *diskOp      // Follows it, as [engine.Op.Next] does.
	queue *volumeQueue // Whose budget it gives back when it completes, if any.

	volume *store.Volume // Hears how it went, if it is no mere advice.
	began  time.Duration // Zero unless it is a sample of the volume's latency.
	issued time.Duration // When the turn began that gave it to the engine.
}

func (op *diskOp) init(s *scope, then func(n int, err error)) {
	op.scope, op.then, op.Done = s, then, op.done
}

// submit starts an operation, and another that follows it unless that is nil.
func (d disk) submit(op, next *diskOp) {
	if op.scope.ended {
		return
	}
	op.next, op.Next, op.volume = next, nil, nil
	if !op.Kind.IsAdvice() {
		op.volume = d.volume
	}
	op.scope.enter()
	if next != nil {
		op.Next, next.Next, next.volume = &next.Op, nil, op.volume
		op.scope.enter()
	}
	d.queue.waiting[d.priority].push(op)
	d.queue.admit()
}

func (q *volumeQueue) admit() {
	for q.inFlight < volumeBudget {
		clients, repairs := &q.waiting[forClient], &q.waiting[forRepair]
		var op *diskOp
		switch {
		case repairs.len() > 0 && (clients.len() == 0 || q.overtaken >= maxOvertaken):
			op, q.overtaken = repairs.pop(), 0
		case clients.len() > 0:
			op, q.overtaken = clients.pop(), q.overtaken+min(repairs.len(), 1)
		default:
			return
		}
		q.inFlight++
		op.issued = op.scope.now
		if op.next != nil {
			op.next.issued = op.issued
			op.next.queue = q // The last of a chain gives the budget back.
		} else {
			op.queue = q
		}
		if op.volume != nil && op.Kind != engine.Sync && op.volume.Sampling() {
			op.began = op.scope.engine.Now()
		}
		op.scope.engine.Submit(&op.Op)
	}
}

// withdraw takes back the waiting operations of a scope that has ended.
func (q *volumeQueue) withdraw(s *scope) {
	for p := range q.waiting {
		for range q.waiting[p].len() {
			switch op := q.waiting[p].pop(); {
			case op.scope != s:
				q.waiting[p].push(op)
			case op.next != nil:
				s.leave()
				s.leave()
			default:
				s.leave()
			}
		}
	}
}

// tellVolume feeds the disk checker and the search for slow disks.
func (op *diskOp) tellVolume(err error) {
	if err != nil && (op.Kind != engine.FileToPipe || !cannotSplice(err)) {
		op.volume.NoteError(err)
	}
	if op.began != 0 {
		kind := store.ReadIO
		if op.Kind == engine.Write {
			kind = store.WriteIO
		}
		op.volume.ObserveIO(kind, op.scope.engine.Now()-op.began)
		op.began = 0
	}
}

// count goes by the loop's clock, which is read once a turn, since a small read cannot afford more.
func (op *diskOp) count(n int, err error) {
	class := metrics.ReadIO
	switch {
	case err != nil && (errors.Is(err, engine.ErrCanceled) || op.Kind == engine.FileToPipe && cannotSplice(err)):
		return
	case err != nil:
		class, n = metrics.FailedIO, 0
	case op.Kind == engine.FileToPipe:
		class = metrics.TransferIO
	case op.Kind == engine.Write:
		class = metrics.WriteIO
	case op.Kind == engine.Sync:
		class = metrics.SyncIO
	}
	op.scope.volumes[op.volume.Index()].tally.Observe(class, op.scope.now-op.issued, n)
}

func (op *diskOp) done(n int, err error) {
	if op.volume != nil {
		op.count(n, err)
		op.tellVolume(err)
	}
	if q := op.queue; q != nil {
		op.queue = nil
		q.inFlight--
		q.admit()
	}
	op.scope.leave()
	if !op.scope.ended {
		op.then(n, err)
	}
}
