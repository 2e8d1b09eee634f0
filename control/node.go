package control

import (
	"context"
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
	rpcSecurity
	blockSecurity
	webGuard *webauth.Guard

	served sync.Map // Of *store.Pool by id: those that a NameNode has registered the node for.
	orders chan order
}

// startNode opens the data port. The disks wait for a NameNode to say what belongs on them.
func startNode(ctx context.Context, cfg *config.DataNode, ports *ports, monitoring *monitoring, log *slog.Logger) (*node, error) {
	hostName, err := findHostName(ctx, cfg.Addresses, log)
	if err != nil {
		return nil, err
	}
	n := &node{cfg: cfg, monitoring: monitoring, log: log, clock: clock.System{}, orders: make(chan order, 1)}
	if n.rpcSecurity, err = openRPCSecurity(ctx, cfg, hostName, log); err != nil {
		return nil, err
	}
	if n.blockSecurity, err = openBlockSecurity(ctx, &cfg.Security.Transfer, n.user, log); err != nil {
		return nil, err
	}
	if n.webGuard, err = n.openWebGuard(hostName); err != nil {
		return nil, err
	}
	n.webHDFS = n.newWebHDFS()
	n.settings = reconfig.New(cfg, n, n.clock, log)
	n.started = n.clock.Now()
	n.nameNodes = namenode.NewManager(n.nameNodeOptions())

	volumes, err := mountedVolumes(cfg.Storage.Volumes, log)
	if err != nil {
		return nil, err
	}
	if n.store, err = store.New(n.storeOptions(volumes)); err != nil {
		return nil, err
	}
	if n.plane, err = dataplane.Start(n.planeOptions()); err != nil {
		return nil, errors.Join(withCapabilityHint(err, cfg.Addresses.Data), n.store.Close())
	}
	n.prepareUpkeep()
	data := n.plane.Addr()
	n.self = hdfs.DatanodeID{
		IP: data.Addr().String(), HostName: hostName,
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
	stored, err := n.store.AddPool(ns)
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

func (n *node) Shutdown(forUpgrade bool) { n.stop(order{forRestart: forUpgrade}) }

// order is a reason to stop.
type order struct {
	forRestart bool
	cause      error // Nil if an administrator gave it.
}

// stop never blocks. Of two orders, the first counts.
func (n *node) stop(o order) {
	select {
	case n.orders <- o:
	default:
	}
}

func (n *node) TriggerReport(ctx context.Context, incremental bool, address string) error {
	return n.nameNodes.TriggerReport(ctx, incremental, address)
}
