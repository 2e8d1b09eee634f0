package control

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/systemd"
)

// takeBackPatience is how long a node that takes its volumes back keeps clients queued for a NameNode that does not answer.
const takeBackPatience = 20 * time.Second

// legacy is what a node starts from: at first only a configuration, and after a handover
// also what the last node left, be that in another process or in this one.
type legacy struct {
	cfg      *config.DataNode
	pools    []string // Clients stay queued until these are served again.
	writable handover.Writable

	predecessor *handover.Predecessor // It has the volumes still.

	// These are set if the last node was of this process, and its successor failed.
	credentials *credentials
	endStandIn  func()
	request     *handover.Request
	failure     error
}

// settle ends the reload that failed.
func (l *legacy) settle(s *servers) {
	l.endStandIn()
	s.reloadFailed(l.request, l.failure)
}

func firstLegacy(cfg *config.DataNode, predecessor *handover.Predecessor) *legacy {
	if predecessor == nil {
		return &legacy{cfg: cfg}
	}
	return &legacy{cfg: withoutRollback(cfg), pools: predecessor.Pools, predecessor: predecessor}
}

// withoutRollback is for a node that goes on from another: a second rollback would lose all that was written since the first.
func withoutRollback(cfg *config.DataNode) *config.DataNode {
	next := *cfg
	next.Storage.Rollback = false
	return &next
}

// bequeath notes what is in force, and has a stand-in send the heartbeats from now on.
func (s *servers) bequeath() *legacy {
	left := &legacy{cfg: withoutRollback(s.config()), pools: keysOf(&s.served), writable: handover.Writable{}, credentials: s.credentials}
	left.cfg.Nameservices = s.nameNodes.Nameservices()
	ctx, cancel := context.WithCancel(context.Background())
	standIn := s.nameNodes.StandIn()
	var beating sync.WaitGroup
	beating.Go(func() { standIn(ctx) })
	left.endStandIn = func() {
		cancel()
		beating.Wait()
	}
	return left
}

// inheritance holds back the loading of pools until the volumes are this node's.
type inheritance struct {
	answered sync.Map      // By id: the pools whose NameNode has answered.
	progress chan struct{} // Holds a token when a pool has been answered for, or served.
	decided  chan struct{} // Closed once it is known whether the node gets the volumes.
	granted  bool
	writable sync.Map // Of []int64 by pool, until that is loaded.
}

var errNoVolumes = errors.New("the volumes were not handed over")

// awaitVolumes gives the blocks of a pool whose writers may go on.
func (h *inheritance) awaitVolumes(pool string) ([]int64, error) {
	h.answered.Store(pool, true)
	nudge(h.progress)
	if <-h.decided; !h.granted {
		return nil, errNoVolumes
	}
	value, _ := h.writable.LoadAndDelete(pool)
	ids, _ := value.([]int64)
	return ids, nil
}

// comeIntoService gets the volumes, and opens the ports once the node serves what the last one did.
// Until then clients are safest in the kernel's queue, which outlives a process that fails.
func (s *servers) comeIntoService(from *legacy) error {
	if err := s.getVolumes(from); err != nil {
		return err
	}
	ctx := s.running
	if from.request != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, takeBackPatience)
		defer cancel()
		defer from.settle(s)
	}
	if s.awaitPools(ctx, &s.served, from.pools); s.running.Err() != nil {
		return nil
	}
	s.accept()
	s.process.Serving()
	s.inService.Store(true)
	if from.predecessor == nil && from.request == nil { // After a reload, the process that was asked for it says so.
		s.process.Notify(systemd.Ready, systemd.Status(s.condition()))
	}
	return nil
}

func (s *servers) getVolumes(from *legacy) error {
	defer close(s.decided)
	writable := from.writable
	if from.predecessor != nil {
		// No pool loads without its NameNode, and the predecessor can serve reads without one.
		if s.awaitPools(s.running, &s.answered, from.pools); s.running.Err() != nil {
			return nil
		}
		released, err := from.predecessor.AskForVolumes()
		if err != nil {
			return err
		}
		select {
		case writable = <-released:
		case <-s.running.Done():
			return nil
		}
	}
	for pool, ids := range writable {
		s.writable.Store(pool, ids)
	}
	s.granted = true
	return nil
}

// awaitPools waits until a set has the wanted pools, or one for each nameservice, since the configuration may have dropped some.
func (s *servers) awaitPools(ctx context.Context, set *sync.Map, wanted []string) {
	for ctx.Err() == nil {
		present := keysOf(set)
		missing := func(pool string) bool { return !slices.Contains(present, pool) }
		if len(present) >= len(s.cfg.Nameservices) || !slices.ContainsFunc(wanted, missing) {
			return
		}
		select {
		case <-s.progress:
		case <-ctx.Done():
		}
	}
}

func keysOf(set *sync.Map) (keys []string) {
	for key := range set.Range {
		keys = append(keys, key.(string))
	}
	return keys
}

// nudge leaves a token in a channel of one, unless one is there.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
