package namenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/config"
)

// service is what the actors of one nameservice share: the block pool, and who is in charge of it.
type service struct {
	manager *Manager
	id      string
	config  config.Nameservice // Guarded by the manager's lock.

	ctx   context.Context
	stop  context.CancelFunc
	work  sync.WaitGroup // Actors, recoveries and look-ups.
	ended chan struct{}  // Closed when the pool is unloaded.

	tenancy
	actors roster[*actor]
	newest atomic.Int64 // The highest generation stamp of any replica that has changed since the start.

	recoverySlots     chan struct{}
	waitingRecoveries sync.Map // Of the newest order for each block id, until it has a slot.

	// decided is done once the first claim to be active has met its rivals.
	decided context.Context
	decide  context.CancelFunc

	mu            sync.Mutex
	election      election[*actor]
	claimed       time.Time // When that claim was made.
	stopResolving context.CancelFunc
	failure       error // Why the service has stopped by itself.
}

func newService(ctx context.Context, m *Manager, id string) *service {
	s := &service{manager: m, id: id, ended: make(chan struct{}), recoverySlots: make(chan struct{}, maxRecoveries), stopResolving: func() {}}
	s.ctx, s.stop = context.WithCancel(ctx)
	s.decided, s.decide = context.WithCancel(context.Background())
	return s
}

// wait returns when the service has stopped, and with the reason if it did so by itself.
func (s *service) wait() error {
	<-s.ctx.Done()
	s.mu.Lock() // No work starts after this.
	s.stopResolving()
	s.mu.Unlock()
	s.work.Wait()
	return s.failure
}

// configure reports false if it is too late. It needs the manager's lock.
func (s *service) configure(nameservice config.Nameservice) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.config = nameservice
	s.stopResolving()
	if !nameservice.Resolve {
		s.setNameNodes(nameservice.NameNodes)
		return true
	}
	ctx, stop := context.WithCancel(s.ctx)
	s.stopResolving = stop
	s.work.Go(func() { s.followNames(ctx, nameservice.NameNodes) })
	return true
}

// setNameNodes leaves alone the actors of those that stay. It needs s.mu.
func (s *service) setNameNodes(wanted []config.NameNode) {
	for _, a := range s.actors.all() {
		if !slices.ContainsFunc(wanted, func(nn config.NameNode) bool { return nn.Address == a.address }) {
			a.log.Info("the NameNode is no longer one of this node's")
			s.remove(a)
		}
	}
	if len(s.actors.all()) == 0 {
		s.election.txid = 0 // The successors may have been restored from an older image.
	}
	for _, nn := range wanted {
		i := slices.IndexFunc(s.actors.all(), func(a *actor) bool { return a.address == nn.Address })
		if i < 0 {
			i = len(s.actors.all())
			s.start(newActor(s, nn))
		}
		s.actors.all()[i].setLifeline(nn.Lifeline)
	}
}

// start needs s.mu.
func (s *service) start(a *actor) {
	ctx, dismiss := context.WithCancel(s.ctx)
	a.dismiss = dismiss
	s.actors.add(a)
	s.work.Go(func() {
		if err := a.run(ctx); ctx.Err() == nil {
			s.manager.abort(fmt.Errorf("NameNode %s: %w", a.address, err))
		}
	})
}

// reachImpasse follows a rejected heartbeat, or a pool that would not load. The service stops once that has befallen
// every actor. Until then each keeps trying: one that left alone would take the node out of the cluster at the next failover.
func (s *service) reachImpasse(a *actor, cause error) {
	a.update(func(status *Status) { status.State = initFailed })
	s.mu.Lock()
	defer s.mu.Unlock()
	a.impasse = fmt.Errorf("NameNode %s: %w", a.address, cause)
	s.election.hear(a, false, 0)
	var causes []error
	for _, other := range s.actors.all() {
		if other.impasse == nil {
			return
		}
		causes = append(causes, other.impasse)
	}
	if len(causes) > 0 && s.ctx.Err() == nil {
		s.failure = errors.Join(causes...)
		s.manager.opts.Log.Error("giving up on a nameservice", "error", s.failure)
		s.stop()
	}
}

func (s *service) leaveImpasse(a *actor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a.impasse = nil
}

// remove needs s.mu.
func (s *service) remove(a *actor) {
	s.actors.remove(a)
	s.election.hear(a, false, 0)
	a.dismiss()
}

func (s *service) notify(n notice) {
	for _, a := range s.actors.all() {
		a.outbox.addNotice(n)
	}
}
