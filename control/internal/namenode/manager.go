package namenode

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
)

// Options configures a [Manager].
type Options struct {
	Nameservices []config.Nameservice
	Reports      config.Reports
	Client       rpc.ClientOptions // Address and Protocol are filled in for each NameNode.
	// MaxRequestSize is the largest call that NameNodes are believed to take. It only explains failures.
	MaxRequestSize int

	Node    Node
	Clock   clock.Clock
	Metrics *metrics.Shard
	Log     *slog.Logger
}

// Manager is the node's side of all its NameNodes. It implements store.Events.
type Manager struct {
	opts       Options
	services   []*service
	recovering atomic.Int64
}

// NewManager returns a manager that does nothing until [Manager.Run].
func NewManager(opts Options) *Manager {
	m := &Manager{opts: opts}
	for _, nameservice := range opts.Nameservices {
		m.services = append(m.services, newService(m, nameservice))
	}
	return m
}

// Run serves the NameNodes until ctx ends, and then gives the last incremental
// reports a moment to leave. It fails if the node must not go on, or has no block pool left.
func (m *Manager) Run(ctx context.Context) error {
	running, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	causes := make([]error, len(m.services))
	var services sync.WaitGroup
	for i, s := range m.services {
		services.Go(func() { causes[i] = s.run(running, abort) })
	}
	services.Wait()

	switch cause := context.Cause(running); {
	case errors.Is(cause, ErrBlockTokens):
		return cause
	case cause != nil:
		return nil
	}
	return fmt.Errorf("no block pool is left to serve: %w", errors.Join(causes...))
}

// ReplicaReceiving queues the news for the next incremental report.
func (m *Manager) ReplicaReceiving(b hdfs.ExtendedBlock, s hdfs.Storage) {
	m.noteChange(b.Pool, change{status: receiving, block: b.Block, storage: s})
}

// ReplicaReceived sends an incremental report, for which a client may be waiting to close its file.
func (m *Manager) ReplicaReceived(b hdfs.ExtendedBlock, s hdfs.Storage, deleteHint string) {
	m.noteChange(b.Pool, change{status: received, block: b.Block, storage: s, deleteHint: deleteHint})
}

// ReplicaDeleted queues the news for the next incremental report.
func (m *Manager) ReplicaDeleted(b hdfs.ExtendedBlock, s hdfs.Storage) {
	m.noteChange(b.Pool, change{status: deleted, block: b.Block, storage: s})
}

// ReplicaCorrupt reports a bad replica on this node.
func (m *Manager) ReplicaCorrupt(b hdfs.ExtendedBlock, s hdfs.Storage) {
	if service := m.serviceOf(b.Pool); service != nil {
		service.notify(badReplica{b, s})
	}
}

// SourceCorrupt reports a bad replica on another node. It never blocks.
func (m *Manager) SourceCorrupt(b hdfs.ExtendedBlock, source hdfs.DatanodeID) {
	if service := m.serviceOf(b.Pool); service != nil {
		service.notify(badSource{b, source})
	}
}

// TriggerReport schedules a block report for now: to the NameNode at address, or to all if that is empty.
func (m *Manager) TriggerReport(ctx context.Context, incremental bool, address string) error {
	found := false
	for _, s := range m.services {
		for _, a := range s.actors {
			if address == "" || sameAddress(ctx, a.address, address) {
				a.outbox.trigger(incremental, m.opts.Clock.Now())
				found = true
			}
		}
	}
	if !found {
		return fmt.Errorf("%s is not the service address of any of this DataNode's NameNodes", address)
	}
	return nil
}

// Recoveries counts the block recoveries that this node is leading.
func (m *Manager) Recoveries() int { return int(m.recovering.Load()) }

// Status describes each NameNode that is still being served.
func (m *Manager) Status() []Status {
	var all []Status
	for _, s := range m.services {
		for _, a := range s.actors {
			if status := a.snapshot(); status.State != exited {
				all = append(all, status)
			}
		}
	}
	return all
}

func (m *Manager) noteChange(pool string, c change) {
	if s := m.serviceOf(pool); s != nil {
		for _, a := range s.actors {
			a.outbox.noteChange(c)
		}
	}
}

func (m *Manager) serviceOf(pool string) *service {
	for _, s := range m.services {
		if s.poolID() == pool {
			return s
		}
	}
	return nil
}
