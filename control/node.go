package control

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
)

// node joins the store, the data port and the NameNodes. It is the [namenode.Node] and the ipc.Node.
type node struct {
	cfg     *config.DataNode
	log     *slog.Logger
	clock   clock.Clock
	metrics metrics.Registry
	started time.Time
	user    string
	self    hdfs.DatanodeID // Without the UUID, which is on the disks.

	store     *store.Store
	plane     *dataplane.Plane
	nameNodes *namenode.Manager
	outliers  outliers

	served   sync.Map  // Of *store.Pool by id: those that a NameNode has registered the node for.
	shutdown chan bool // An administrator's order, and whether a restart follows.
}

// startNode opens the data port. The disks wait for a NameNode to say what belongs on them.
func startNode(ctx context.Context, cfg *config.DataNode, ipcPort, httpPort int, log *slog.Logger) (*node, error) {
	hostName, err := findHostName(ctx, cfg.Addresses, log)
	if err != nil {
		return nil, err
	}
	n := &node{cfg: cfg, log: log, clock: clock.System{}, user: findUser(), shutdown: make(chan bool, 1)}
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
		return nil, errors.Join(err, n.store.Close())
	}
	data := n.plane.Addr()
	n.self = hdfs.DatanodeID{IP: data.Addr().String(), HostName: hostName, XferPort: int(data.Port()), InfoPort: httpPort, IPCPort: ipcPort}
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

// Shutdown never blocks. Of two orders, the first counts.
func (n *node) Shutdown(forUpgrade bool) {
	select {
	case n.shutdown <- forUpgrade:
	default:
	}
}

// config is the configuration in force.
func (n *node) config() *config.DataNode { return n.cfg }

func (n *node) TriggerReport(ctx context.Context, incremental bool, address string) error {
	return n.nameNodes.TriggerReport(ctx, incremental, address)
}

func (n *node) state() web.State {
	return web.State{
		Self:           n.ID(),
		ClusterID:      n.store.ClusterID(),
		Started:        n.started,
		MaxRequestSize: n.cfg.RPC.MaxRequestSize,
		Load:           n.Load(),
		Recoveries:     n.nameNodes.Recoveries(),
		NameNodes:      n.nameNodes.Status(),
		Volumes:        n.VolumeUsage(),
		Failures:       n.Failures(),
		Stats:          n.store.Stats(),
	}
}
