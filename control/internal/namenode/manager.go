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
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// Options configures a [Manager].
type Options struct {
	Nameservices []config.Nameservice
	Reports      config.Reports
	Client       rpc.ClientOptions // Address and Protocol are filled in for each NameNode.
	// MaxRequestSize is the largest call that NameNodes are believed to take. It only explains failures.
	MaxRequestSize int
	Rollback       bool // The node was started with -rollback.

	Node    Node
	Keys    *token.Keyring
	Clock   clock.Clock
	Metrics *metrics.Shard
	Log     *slog.Logger
}

var errNoPool = errors.New("no block pool is left to serve")

// Manager is the node's side of all its NameNodes. It implements store.Events.
// Only Run, Refresh and TriggerReport may block.
type Manager struct {
	opts       Options
	settings   atomic.Pointer[config.Reports]
	services   roster[*service] // Each until its pool is unloaded.
	recovering atomic.Int64
	doomed     atomic.Bool // The NameNodes are being told to write the node off.

	work    sync.WaitGroup
	running context.Context // Nil before Run.
	abort   context.CancelCauseFunc

	mu       sync.Mutex // Taken before a service's.
	wanted   []config.Nameservice
	failures []error // Why services ended by themselves.
}

// NewManager returns a manager that does nothing until [Manager.Run].
func NewManager(opts Options) *Manager {
	m := &Manager{opts: opts, wanted: opts.Nameservices}
	m.settings.Store(&opts.Reports)
	return m
}

// Run serves the NameNodes until ctx ends, and then gives the last incremental
// reports a moment to leave. It fails if the node must not go on, or has no block pool left.
func (m *Manager) Run(ctx context.Context) error {
	m.mu.Lock()
	m.running, m.abort = context.WithCancelCause(ctx)
	m.reconcile()
	m.mu.Unlock()

	<-m.running.Done()
	m.mu.Lock() // No service starts after this.
	cause := context.Cause(m.running)
	m.mu.Unlock()
	m.work.Wait()
	if errors.Is(cause, ErrBlockTokens) || errors.Is(cause, errNoPool) {
		return cause
	}
	return nil
}

// Serves reports whether a pool is in use, or being loaded or unloaded.
func (m *Manager) Serves(pool string) bool { return m.serviceOf(pool) != nil }

// SetReports takes effect from the next heartbeat on.
func (m *Manager) SetReports(settings config.Reports) {
	m.settings.Store(&settings)
	for a := range m.actors {
		a.outbox.settingsChanged(a.now())
	}
}

func (m *Manager) reports() *config.Reports { return m.settings.Load() }

// VolumesChanged follows the coming or going of a volume. Each NameNode gets a heartbeat, and then a full report.
func (m *Manager) VolumesChanged() {
	for a := range m.actors {
		a.outbox.volumesChanged(a.now())
		nudge(a.hurry)
	}
}

// DiskError tells every NameNode of failed volumes. After a fatal error they write the node off, and it registers no more.
func (m *Manager) DiskError(message string, fatal bool) {
	code := pb.ErrorReportRequestProto_DISK_ERROR
	if fatal {
		code = pb.ErrorReportRequestProto_FATAL_DISK_ERROR
		m.doomed.Store(true)
	}
	for a := range m.actors {
		a.outbox.addNotice(errorReport{code, message})
	}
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
	found := address == ""
	for a := range m.actors {
		if address == "" || sameAddress(ctx, a.address, address) {
			a.outbox.trigger(incremental, a.now())
			found = true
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
	for a := range m.actors {
		all = append(all, a.snapshot())
	}
	return all
}

func (m *Manager) actors(yield func(*actor) bool) {
	for _, s := range m.services.all() {
		for _, a := range s.actors.all() {
			if !yield(a) {
				return
			}
		}
	}
}

func (m *Manager) noteChange(pool string, c change) {
	if s := m.serviceOf(pool); s != nil {
		s.noteGenStamp(c.block.GenStamp)
		for _, a := range s.actors.all() {
			a.outbox.noteChange(c)
		}
	}
}

func (m *Manager) serviceOf(pool string) *service {
	for _, s := range m.services.all() {
		if pool != "" && s.poolID() == pool {
			return s
		}
	}
	return nil
}
