package namenode

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
)

// unloadTimeout is how long a refresh waits for pools to be unloaded. It is within dfsadmin's patience.
const unloadTimeout = 30 * time.Second

// Refresh makes these the nameservices to serve. NameNodes that stay notice nothing, and nameservices
// that the node had given up on are tried again. It returns once the pools of the others are unloaded.
func (m *Manager) Refresh(nameservices []config.Nameservice) error {
	empty := func(n config.Nameservice) bool { return len(n.NameNodes) == 0 }
	if len(nameservices) == 0 || slices.ContainsFunc(nameservices, empty) {
		return errors.New("the configuration leaves a nameservice, or the whole node, without a NameNode")
	}
	leaving, err := m.setWanted(nameservices)
	if err != nil {
		return err
	}
	timeout, cancel := clock.After(m.opts.Clock, unloadTimeout)
	defer cancel()
	for _, s := range leaving {
		select {
		case <-s.ended:
		case <-timeout:
			return fmt.Errorf("the NameNodes are refreshed, but block pool %s is still being unloaded; is a disk hung?", s.poolID())
		}
	}
	return nil
}

func (m *Manager) setWanted(nameservices []config.Nameservice) (leaving []*service, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.wanted, m.failures = nameservices, nil
	switch {
	case m.running == nil:
		return nil, nil
	case m.running.Err() != nil:
		return nil, errors.New("the DataNode is stopping")
	}
	return m.reconcile(), nil
}

// reconcile starts, configures and stops services to match m.wanted, and returns those that are on their way out. It needs m.mu.
func (m *Manager) reconcile() (leaving []*service) {
	leaving, wanted := slices.Clone(m.services.all()), slices.Clone(m.wanted)
	// Addresses count before names, so that a pool stays in service when its nameservice is renamed, as on the way to HA.
	for _, same := range []func(a, b config.Nameservice) bool{shareNameNode, shareID} {
		leaving = slices.DeleteFunc(leaving, func(s *service) bool {
			i := slices.IndexFunc(wanted, func(n config.Nameservice) bool { return same(s.config, n) })
			stays := i >= 0 && s.configure(wanted[i])
			if stays {
				wanted = slices.Delete(wanted, i, i+1)
			}
			return stays
		})
	}
	for _, s := range leaving {
		m.opts.Log.Info("leaving a nameservice", "nameservice", s.config.ID, "pool", s.poolID())
		s.stop()
	}
	for _, nameservice := range wanted {
		s := newService(m.running, m, nameservice.ID)
		m.services.add(s)
		s.configure(nameservice)
		m.work.Go(func() { m.retire(s, s.wait()) })
	}
	return leaving
}

func shareID(a, b config.Nameservice) bool { return a.ID == b.ID }

func shareNameNode(a, b config.Nameservice) bool {
	return slices.ContainsFunc(a.NameNodes, func(x config.NameNode) bool {
		return slices.ContainsFunc(b.NameNodes, func(y config.NameNode) bool { return x.Address == y.Address })
	})
}

// retire follows the end of a service, and ends the node after the last.
func (m *Manager) retire(s *service, cause error) {
	defer close(s.ended)
	if pool := s.pool.Load(); pool != nil && m.running.Err() == nil {
		(*pool).Withdraw()
		m.opts.Keys.Forget(s.poolID())
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.services.remove(s)
	m.failures = append(m.failures, cause)
	if len(m.services.all()) == 0 && m.running.Err() == nil {
		m.abort(fmt.Errorf("%w: %w", errNoPool, errors.Join(m.failures...)))
	}
}
