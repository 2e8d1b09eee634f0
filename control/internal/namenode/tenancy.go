package namenode

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"ringnode/internal/hdfs"
)

var (
	errStorage        = errors.New("cannot load the block pool")
	errOtherNamespace = errors.New("the NameNode serves another namespace")
	errPoolTaken      = errors.New("another nameservice in the configuration leads to the same block pool")
)

// tenancy is a service's hold on its block pool.
type tenancy struct {
	namespace atomic.Pointer[hdfs.Namespace] // Set before the pool loads, since loading can raise events.
	loading   sync.Mutex                     // Held across AddPool, so never taken by a registered actor.
	pool      atomic.Pointer[Pool]
	upgrading atomic.Bool // See [Manager.StillUpgrading].
}

func (t *tenancy) poolID() string {
	if ns := t.namespace.Load(); ns != nil {
		return ns.Pool
	}
	return ""
}

// join returns the service's pool. The first NameNode to answer decides which namespace that is of; the others must agree.
func (s *service) join(offered hdfs.Namespace, upgrading bool) (Pool, error) {
	if s.pool.Load() == nil {
		if err := s.load(offered, upgrading); err != nil {
			return nil, err
		}
	}
	ns := *s.namespace.Load()
	upgraded := ns
	upgraded.CTime = offered.CTime
	switch offered {
	case ns:
		return *s.pool.Load(), nil
	case upgraded:
		return nil, fmt.Errorf("%w: its cTime is %d, and this node's %d; after an upgrade or a rollback, restart the node", errOtherNamespace, offered.CTime, ns.CTime)
	}
	return nil, fmt.Errorf("%w: it has %+v, and this node %+v", errOtherNamespace, offered, ns)
}

func (s *service) load(ns hdfs.Namespace, upgrading bool) error {
	s.loading.Lock()
	defer s.loading.Unlock()
	if s.pool.Load() != nil {
		return nil
	}
	if !s.claim(ns) {
		return fmt.Errorf("%w: %s", errPoolTaken, ns.Pool)
	}
	s.upgrading.Store(upgrading)
	pool, err := s.manager.opts.Node.AddPool(ns)
	if err != nil {
		s.namespace.Store(nil)
		return fmt.Errorf("%w %s: %w", errStorage, ns.Pool, err)
	}
	s.pool.Store(&pool)
	return nil
}

// claim fails while another service has the pool, even one that is on its way out.
func (s *service) claim(ns hdfs.Namespace) bool {
	s.manager.mu.Lock()
	defer s.manager.mu.Unlock()
	if s.manager.Serves(ns.Pool) {
		return false
	}
	s.namespace.Store(&ns)
	return true
}
