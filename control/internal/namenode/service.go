package namenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

var (
	errStorage        = errors.New("cannot load the block pool")
	errOtherNamespace = errors.New("the NameNode serves another namespace")
)

// service is what the actors of one nameservice share: the block pool, and who is in charge of it.
type service struct {
	manager *Manager
	actors  []*actor

	namespace atomic.Pointer[hdfs.Namespace] // Set before the pool loads, since loading can raise events.
	loading   sync.Mutex                     // Held across AddPool, so never taken by a registered actor.
	pool      atomic.Pointer[Pool]

	recoveries        sync.WaitGroup
	recoverySlots     chan struct{}
	waitingRecoveries sync.Map // Of the newest order for each block id, until it has a slot.

	mu             sync.Mutex
	election       election[*actor]
	rollingUpgrade bool
	heldBack       int // Deletions refused during this rolling upgrade.
}

func newService(m *Manager, nameservice config.Nameservice) *service {
	s := &service{manager: m, recoverySlots: make(chan struct{}, maxRecoveries)}
	for _, nameNode := range nameservice.NameNodes {
		s.actors = append(s.actors, newActor(s, nameNode.Address))
	}
	return s
}

// run returns when the last actor has ended, with the reasons.
func (s *service) run(ctx context.Context, abortNode context.CancelCauseFunc) error {
	causes := make([]error, len(s.actors))
	var actors sync.WaitGroup
	for i, a := range s.actors {
		actors.Go(func() {
			err := a.run(ctx)
			s.resign(a)
			if ctx.Err() != nil {
				return
			}
			a.log.Error("giving up on the NameNode", "error", err)
			causes[i] = fmt.Errorf("NameNode %s: %w", a.address, err)
			if errors.Is(err, ErrBlockTokens) {
				abortNode(causes[i])
			}
		})
	}
	actors.Wait()
	s.recoveries.Wait()
	if pool := s.pool.Load(); pool != nil && ctx.Err() == nil {
		(*pool).Withdraw()
	}
	return errors.Join(causes...)
}

func (s *service) poolID() string {
	if ns := s.namespace.Load(); ns != nil {
		return ns.Pool
	}
	return ""
}

// join returns the service's pool and the namespace that its storage belongs to.
// The first NameNode to answer decides which that is; the others must agree.
func (s *service) join(offered hdfs.Namespace) (Pool, hdfs.Namespace, error) {
	if s.pool.Load() == nil {
		if err := s.load(offered); err != nil {
			return nil, hdfs.Namespace{}, fmt.Errorf("%w %s: %w", errStorage, offered.Pool, err)
		}
	}
	ns := *s.namespace.Load()
	if offered.Pool != ns.Pool || offered.NamespaceID != ns.NamespaceID || offered.ClusterID != ns.ClusterID {
		return nil, ns, fmt.Errorf("%w: it has %+v, and this node %+v", errOtherNamespace, offered, ns)
	}
	return *s.pool.Load(), ns, nil
}

func (s *service) load(ns hdfs.Namespace) (err error) {
	s.loading.Lock()
	defer s.loading.Unlock()
	if s.pool.Load() != nil {
		return nil
	}
	s.namespace.Store(&ns)
	defer func() {
		if err != nil {
			s.namespace.Store(nil)
		}
	}()
	if slices.ContainsFunc(s.manager.services, func(other *service) bool { return other != s && other.poolID() == ns.Pool }) {
		return errors.New("two nameservices in the configuration lead to it")
	}
	pool, err := s.manager.opts.Node.AddPool(ns)
	if err == nil {
		s.pool.Store(&pool)
	}
	return err
}

// worthRetrying reports whether the pool may yet be served, after an actor has failed to start.
func (s *service) worthRetrying() bool {
	return s.pool.Load() != nil || slices.ContainsFunc(s.actors, func(a *actor) bool { return a.snapshot().State == connecting })
}

// heard takes in what a heartbeat's reply says of the nameservice.
func (s *service) heard(from *actor, reply *pb.HeartbeatResponseProto) {
	s.mu.Lock()
	defer s.mu.Unlock()
	claim, before := reply.GetHaStatus(), s.election.active
	s.election.hear(from, claim.GetState() == pb.NNHAStatusHeartbeatProto_ACTIVE, int64(claim.GetTxid()))
	switch {
	case s.election.active == from:
		if before != from {
			from.log.Info("the NameNode is the active one", "txid", claim.GetTxid())
		}
		s.followRollingUpgrade(from, reply)
	case before == from:
		from.log.Info("the NameNode is no longer active", "state", claim.GetState())
	}
}

// followRollingUpgrade needs s.mu.
func (s *service) followRollingUpgrade(from *actor, reply *pb.HeartbeatResponseProto) {
	status := reply.GetRollingUpgradeStatusV2()
	if status == nil {
		status = reply.GetRollingUpgradeStatus()
	}
	underWay := status != nil && !status.GetFinalized()
	if underWay == s.rollingUpgrade {
		return
	}
	s.rollingUpgrade = underWay
	if underWay {
		from.log.Warn("a rolling upgrade is under way: no replica is deleted until it ends, since a rollback may need it")
		return
	}
	from.log.Info("the rolling upgrade is over", "deletionsHeldBack", s.heldBack)
	if s.heldBack > 0 {
		// The old orders are not replayed: a rollback or a failover may have made any of
		// those replicas precious. The NameNode orders again what is still garbage.
		for _, a := range s.actors {
			a.outbox.requestFullReport(s.manager.opts.Clock.Now())
		}
	}
	s.heldBack = 0
}

// holdsBack reports whether n deletions must be refused, and counts them if so.
func (s *service) holdsBack(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rollingUpgrade {
		s.heldBack += n
	}
	return s.rollingUpgrade
}

func (s *service) active() *actor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.election.active
}

func (s *service) resign(a *actor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.election.hear(a, false, 0)
}

func (s *service) notify(n notice) {
	for _, a := range s.actors {
		a.outbox.addNotice(n)
	}
}
