package control

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/reconfig"
	"ringnode/control/internal/webauth"
	"ringnode/control/internal/webhdfs"
	"ringnode/dataplane"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
)

// node joins the store, the data port and the NameNodes. It is the [namenode.Node] and the ipc.Node.
type node struct {
	cfg      *config.DataNode // As at the start.
	settings *reconfig.Settings
	log      *slog.Logger
	clock    clock.Clock
	started  time.Time
	self     hdfs.DatanodeID // Without the UUID, which is on the disks.

	store     *store.Store
	plane     *dataplane.Plane
	nameNodes *namenode.Manager
	webHDFS   *webhdfs.Handler
	*monitoring
	upkeep
	*credentials
	inheritance

	served sync.Map // Of *store.Pool by id: those that a NameNode has registered the node for.

	running context.Context // Ends when the node is to stop, with an [order] for its cause unless a signal came first.
	end     context.CancelCauseFunc
}

// credentials are who the node is, and how it knows others. A node that takes its volumes back keeps
// them, since the files that they came from may have been changed for the successor.
type credentials struct {
	hostName string
	rpcSecurity
	blockSecurity
	webGuard     *webauth.Guard
	certificates *tls.Config
}

func (n *node) openCredentials(ctx context.Context, certificates *tls.Config) (err error) {
	n.credentials = &credentials{certificates: certificates}
	if n.hostName, err = findHostName(ctx, n.cfg.Addresses, n.log); err != nil {
		return err
	}
	if n.rpcSecurity, err = openRPCSecurity(ctx, n.cfg, n.hostName, n.log); err != nil {
		return err
	}
	if n.blockSecurity, err = openBlockSecurity(ctx, &n.cfg.Security.Transfer, n.user, n.log); err != nil {
		return err
	}
	n.webGuard, err = n.openWebGuard(n.hostName)
	return err
}

// startNode binds the data port. The disks wait for a NameNode to say what belongs on them.
func startNode(ctx context.Context, from *legacy, ports *ports, sockets *handover.Sockets, monitoring *monitoring, log *slog.Logger) (*node, error) {
	cfg := from.cfg
	n := &node{cfg: cfg, credentials: from.credentials, monitoring: monitoring, log: log, clock: clock.System{}}
	n.running, n.end = context.WithCancelCause(ctx)
	n.progress, n.decided = make(chan struct{}, 1), make(chan struct{})
	if n.credentials == nil {
		if err := n.openCredentials(ctx, ports.secure); err != nil {
			return nil, err
		}
	}
	n.webHDFS = n.newWebHDFS()
	n.settings = reconfig.New(cfg, n, n.clock, log)
	n.started = n.clock.Now()
	n.nameNodes = namenode.NewManager(n.nameNodeOptions())

	volumes, err := checkMounts(cfg.Storage.CheckTimeout).filter(cfg.Storage.Volumes, log)
	if err != nil {
		return nil, err
	}
	if n.store, err = store.New(n.storeOptions(volumes)); err != nil {
		return nil, err
	}
	options := n.planeOptions()
	options.Sockets, options.Shut = sockets, true
	if n.plane, err = dataplane.Start(options); err != nil {
		return nil, errors.Join(withCapabilityHint(err, cfg.Addresses.Data), n.store.Close())
	}
	n.prepareUpkeep()
	data := n.plane.Addr()
	n.self = hdfs.DatanodeID{
		IP: data.Addr().String(), HostName: n.hostName,
		XferPort: int(data.Port()), IPCPort: portOf(ports.ipc), InfoPort: portOf(ports.http), InfoSecurePort: portOf(ports.https),
	}
	return n, nil
}

func (n *node) ID() hdfs.DatanodeID {
	id := n.self
	id.UUID = n.store.DatanodeUUID()
	return id
}

func (n *node) AddPool(ns hdfs.Namespace) (namenode.Pool, error) {
	writable, err := n.awaitVolumes(ns.Pool)
	if err != nil {
		return nil, err
	}
	stored, err := n.store.AddPool(ns, writable...)
	if err != nil {
		return nil, err
	}
	return &pool{node: n, stored: stored}, nil
}

func (n *node) Pool(id string) (*store.Pool, bool) {
	value, _ := n.served.Load(id)
	stored, ok := value.(*store.Pool)
	return stored, ok
}

func (n *node) Load() namenode.Load              { return namenode.Load(n.plane.Load()) }
func (n *node) Failures() store.Failures         { return n.store.Failures() }
func (n *node) VolumeUsage() []store.VolumeUsage { return n.store.Usage("") }
func (n *node) BalancerBandwidth() int64         { return n.plane.BalancerBandwidth() }
func (n *node) SetBalancerBandwidth(rate int64)  { n.plane.SetBalancerBandwidth(rate) }
func (n *node) EvictWriters()                    { n.plane.EvictWriters() }

func (n *node) CacheUsage() namenode.CacheUsage {
	stats := n.store.CacheStats()
	return namenode.CacheUsage{Capacity: stats.Capacity, Used: stats.Used}
}

func (n *node) Shutdown(forUpgrade bool) { n.stop(order{forRestart: forUpgrade}) }

// order is a reason to stop.
type order struct {
	forRestart bool
	cause      error // Nil if an administrator gave it.
}

func (order) Error() string { return "an order to stop" }

// stop never blocks. Of two orders, the first counts.
func (n *node) stop(o order) { n.end(o) }

// order is why a node that is no longer running is to stop.
func (n *node) order() order {
	o, _ := errors.AsType[order](context.Cause(n.running))
	return o
}

func (n *node) TriggerReport(ctx context.Context, incremental bool, address string) error {
	return n.nameNodes.TriggerReport(ctx, incremental, address)
}
