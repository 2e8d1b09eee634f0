// Package ipc serves the DataNode's IPC port: ClientDatanodeProtocol for readers
// and dfsadmin, and InterDatanodeProtocol for the node that leads a block recovery.
package ipc

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"sync/atomic"
	"time"

	"ringnode/control/internal/reconfig"
	"ringnode/internal/authorize"
	"ringnode/internal/clock"
	"ringnode/internal/kerberos"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/sasl"
	"ringnode/internal/store"
	"ringnode/internal/token"
)

// Node is the DataNode behind the port. Calls come from many goroutines.
type Node interface {
	// Pool finds a block pool that the node has registered for.
	Pool(id string) (*store.Pool, bool)
	// VolumeUsage has an entry for each healthy volume, and none before storage is loaded.
	VolumeUsage() []store.VolumeUsage
	BalancerBandwidth() int64
	// TriggerReport schedules a block report to the NameNode at address, or with "" to all.
	TriggerReport(ctx context.Context, incremental bool, address string) error
	EvictWriters()
	// RefreshNameNodes reads the list of NameNodes from the files again.
	RefreshNameNodes() error
	// DeletePool deletes the directories of a pool that is not served. Unless forced, it must hold no replica.
	DeletePool(id string, force bool) error
	// Shutdown begins an orderly stop and returns at once. It is called at most
	// once. Closing the server as part of the stop still lets the reply out.
	Shutdown(forUpgrade bool)
}

// Options configure the port.
type Options struct {
	Node           Node
	Settings       *reconfig.Settings
	DiskBalancer   rpc.Protocol // Its methods are for superusers.
	Superusers     Superusers
	LocalPathUsers []string // Who may learn the paths of a replica's files.
	ConfigVersion  string   // For getDatanodeInfo. Empty means that of Hadoop's default files.
	MaxRequest     int      // In bytes; 0 takes a default.
	MaxConnections int      // Likewise.

	Kerberos   *kerberos.Login   // Nil is simple authentication.
	DataNodes  kerberos.Expected // Under Kerberos, who may recover replicas.
	Tokens     *token.Keyring    // Nil checks none.
	Protection *sasl.Resolver
	Policy     *authorize.Policy // Nil has no ACLs and no proxies.

	Metrics *metrics.Shard
	Clock   clock.Clock // Nil is the system's.
	Log     *slog.Logger
}

const defaultConfigVersion = "core-3.0.0,hdfs-1"

type service struct {
	Options
	started  time.Time
	stopping atomic.Bool
}

// Serve takes over listener and serves it in the background, until the server is closed.
func Serve(listener net.Listener, opts Options) *rpc.Server {
	opts.ConfigVersion = cmp.Or(opts.ConfigVersion, defaultConfigVersion)
	opts.Clock = cmp.Or[clock.Clock](opts.Clock, clock.System{})
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	opts.Policy = cmp.Or(opts.Policy, authorize.Open())
	s := &service{Options: opts, started: opts.Clock.Now()}
	return rpc.Serve(listener, rpc.ServerOptions{
		MaxRequest:     opts.MaxRequest,
		MaxConnections: opts.MaxConnections,
		Kerberos:       opts.Kerberos,
		Tokens:         opts.Tokens,
		Protection:     opts.Protection,
		Policy:         opts.Policy,
		Log:            opts.Log,
		Protocols: map[string]rpc.Protocol{
			rpc.ClientDatanodeProtocol:  s.clientMethods(),
			rpc.ReconfigurationProtocol: s.reconfigurationMethods(),
			rpc.InterDatanodeProtocol: {
				"initReplicaRecovery":        s.forDataNodes(withFewLocations(rpc.Handle(s.initReplicaRecovery))),
				"updateReplicaUnderRecovery": s.forDataNodes(rpc.Handle(s.updateReplicaUnderRecovery)),
			},
		},
	})
}

func (s *service) clientMethods() rpc.Protocol {
	methods := rpc.Protocol{
		"getReplicaVisibleLength": rpc.Handle(s.getReplicaVisibleLength),
		"getBlockLocalPathInfo":   rpc.Handle(s.getBlockLocalPathInfo),
		"getDatanodeInfo":         rpc.Handle(s.getDatanodeInfo),
		"getBalancerBandwidth":    rpc.Handle(s.getBalancerBandwidth),
		"getVolumeReport":         s.forSuperusers(rpc.Handle(s.getVolumeReport)),
		"triggerBlockReport":      s.forSuperusers(rpc.Handle(s.triggerBlockReport)),
		"evictWriters":            s.forSuperusers(rpc.Handle(s.evictWriters)),
		"shutdownDatanode":        s.forSuperusers(rpc.Handle(s.shutdownDatanode)),
		"refreshNamenodes":        s.forSuperusers(rpc.Handle(s.refreshNamenodes)),
		"deleteBlockPool":         s.forSuperusers(rpc.Handle(s.deleteBlockPool)),
	}
	maps.Copy(methods, s.reconfigurationMethods())
	for name, method := range s.DiskBalancer {
		methods[name] = s.forSuperusers(method)
	}
	return methods
}

// pool never says of a pool that is not loaded that it lacks a replica: on that
// answer a reader takes the block for empty, and a recovery deletes it.
func (s *service) pool(id string) (*store.Pool, error) {
	pool, ok := s.Node.Pool(id)
	if !ok {
		return nil, rpc.Errorf(rpc.RetriableException, "Datanode not registered for block pool %s. Try again later.", id)
	}
	return pool, nil
}

// asException gives an error of the store the Java class that callers act on.
func asException(err error) error {
	switch {
	case errors.Is(err, store.ErrRecoveryInProgress):
		return rpc.Errorf(rpc.RecoveryInProgressException, "%v", err)
	case errors.Is(err, store.ErrNotFound):
		return rpc.Errorf(rpc.ReplicaNotFoundException, "%v", err)
	}
	return err
}
