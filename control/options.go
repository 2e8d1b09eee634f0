package control

import (
	"cmp"
	"math"
	"time"

	"ringnode/control/internal/ipc"
	"ringnode/control/internal/namenode"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/config"
	"ringnode/internal/kerberos"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/store/space"
)

func (n *node) clientOptions(server kerberos.Expected, callTimeout time.Duration) rpc.ClientOptions {
	return rpc.ClientOptions{
		User:           n.user,
		Kerberos:       n.asClientOf(server),
		ConnectTimeout: n.cfg.RPC.ConnectTimeout,
		CallTimeout:    callTimeout,
		PingInterval:   n.cfg.RPC.PingInterval,
		MaxReply:       cmp.Or(n.cfg.RPC.MaxResponseSize, math.MaxInt32),
	}
}

func (n *node) nameNodeOptions() namenode.Options {
	return namenode.Options{
		Nameservices:   n.cfg.Nameservices,
		Reports:        n.cfg.Reports,
		Client:         n.clientOptions(n.nameNodeIs, n.cfg.RPC.CallTimeout),
		MaxRequestSize: n.cfg.RPC.MaxRequestSize,
		Rollback:       n.cfg.Storage.Rollback,
		Node:           n,
		Keys:           n.keyring,
		Clock:          n.clock,
		Metrics:        n.metrics.NewShard(),
		Log:            n.log,
	}
}

func (n *node) storeOptions(volumes []config.Volume) store.Options {
	cfg := &n.cfg.Storage
	opts := store.Options{
		FailedVolumesTolerated: min(cfg.FailedVolumesTolerated, len(volumes)-1),
		DirMode:                cfg.DirMode,
		Choosing: space.Policy{
			Margin:             cfg.Choosing.AdditionalSpace,
			ByAvailableSpace:   cfg.Choosing.Policy == config.AvailableSpace,
			BalancedThreshold:  cfg.Choosing.BalancedThreshold,
			PreferenceFraction: cfg.Choosing.PreferenceFraction,
		},
		WriterStopTimeout: cfg.WriterStopTimeout,
		ReplicaCacheRoot:  cfg.ReplicaCacheRoot,
		KeepDuplicates:    !cfg.DeleteDuplicates,
		DiskCheck:         store.DiskCheck{MinGap: cfg.CheckGap, Timeout: cfg.CheckTimeout},
		SameDiskTiering:   cfg.SameDiskTiering,
		ReserveForArchive: cfg.ReserveForArchive,
		Upgrade:           store.UpgradeOptions{Rollback: cfg.Rollback, StillUpgrading: n.nameNodes.StillUpgrading},
		LazyPersist:       store.LazyPersistOptions{Interval: n.cfg.Local.LazyWriterInterval, NonLocal: n.cfg.Local.NonLocalLazyPersist},
		Local: store.LocalOptions{
			MaxLockedMemory: n.cfg.Local.MaxLockedMemory, RevocationTimeout: n.cfg.Local.RevocationTimeout, RevocationPolling: n.cfg.Local.RevocationPolling,
		},
		Clock:        n.clock,
		Events:       n.nameNodes,
		VolumeEvents: n,
		Metrics:      &n.metrics,
		Log:          n.log,
	}
	for _, v := range volumes {
		opts.Volumes = append(opts.Volumes, volumeOptions(v))
	}
	return opts
}

func volumeOptions(v config.Volume) store.VolumeOptions {
	reserved := space.Reserve{Mode: space.Conservative, Bytes: v.Reserved.Bytes, Percent: v.Reserved.Percent}
	if v.Reserved.Smaller {
		reserved.Mode = space.Aggressive
	}
	return store.VolumeOptions{Dir: v.Dir, Type: v.Type, Reserved: reserved, CapacityRatio: v.CapacityRatio}
}

func (n *node) planeOptions() dataplane.Options {
	transfer, cache, local := &n.cfg.Transfer, &n.cfg.PageCache, &n.cfg.Local
	shares := n.shares()
	return dataplane.Options{
		Address:        n.cfg.Addresses.Data,
		Backlog:        n.cfg.Addresses.Backlog,
		DialByHostName: n.cfg.Addresses.DialByHostName,
		Loops:          n.cfg.Loops,
		Engine:         n.cfg.Engine,

		DomainSocketPath: local.SocketPath,
		ShortCircuit:     local.ShortCircuit,
		SharedMemory:     local.SharedMemory,

		Limits:            limitsOf(n.cfg),
		BalancerBandwidth: n.cfg.Rates.Balancer,

		BufferMemory:      shares.bufferMemory,
		MaxDescriptors:    shares.descriptors,
		MaxPacketSize:     transfer.MaxPacketSize,
		SendBufferSize:    transfer.SendBufferSize,
		ReceiveBufferSize: transfer.ReceiveBufferSize,
		BlockSize:         transfer.BlockSize,
		ReadTimeout:       transfer.ReadTimeout,
		WriteTimeout:      transfer.WriteTimeout,
		KeepAlive:         transfer.KeepAlive,
		PoolReadyTimeout:  transfer.PoolReadyTimeout,
		RestartAckTimeout: transfer.RestartAckTimeout,
		RestartExpiry:     transfer.RestartExpiry,
		NoDelay:           transfer.NoDelay,
		ZeroCopy:          transfer.ZeroCopy,
		Pinning:           transfer.Pinning,

		Readahead:        cache.Readahead,
		DropBehindReads:  cache.DropBehindReads,
		DropBehindWrites: cache.DropBehindWrites,
		SyncBehindWrites: cache.SyncBehindWrites,
		SyncOnClose:      cache.SyncOnClose,

		Erasure: dataplane.ErasureOptions(n.cfg.Erasure),

		Keys:     n.keyring,
		Channels: n.channels,

		Metrics:       &n.metrics,
		Log:           n.log,
		Tracer:        n.tracer,
		TraceWrites:   n.cfg.Monitoring.TraceWrites,
		TraceReads:    n.cfg.Monitoring.TraceReads,
		SourceCorrupt: n.nameNodes.SourceCorrupt,
	}
}

func limitsOf(cfg *config.DataNode) dataplane.Limits {
	return dataplane.Limits{
		MaxConnections:    cfg.Transfer.MaxConnections,
		SlowIOThreshold:   cfg.Transfer.SlowIOThreshold,
		MaxMovers:         cfg.Rates.MaxMovers,
		TransferBandwidth: cfg.Rates.Transfer,
		WriteBandwidth:    cfg.Rates.Write,
		ReadBandwidth:     cfg.Rates.Read,
	}
}

func (n *node) ipcOptions() ipc.Options {
	permissions := &n.cfg.Permissions
	return ipc.Options{
		Node:           n,
		Settings:       n.settings,
		DiskBalancer:   n.diskBalancer.Methods(),
		MaxConnections: n.shares().ipcConnections,
		LocalPathUsers: n.cfg.Local.PathUsers,
		Metrics:        n.metrics.NewShard(),
		Superusers:     ipc.Superusers{Everyone: !permissions.Enabled, User: n.user, Group: permissions.SuperuserGroup},
		Kerberos:       n.login,
		DataNodes:      n.dataNodeIs,
		Tokens:         n.keyring,
		Protection:     n.protection,
		Policy:         n.policy,
		Clock:          n.clock,
		Log:            n.log,
	}
}

func (n *node) webOptions(ipcServer *rpc.Server) web.Options {
	return web.Options{
		State:               n.state,
		Properties:          func() []config.Property { return n.config().Properties() },
		MaxConnections:      n.shares().httpConnections,
		Guard:               n.webGuard,
		Headers:             n.cfg.Web.Headers,
		Prometheus:          n.cfg.Web.Prometheus,
		IPC:                 ipcServer.Stats,
		WebHDFS:             n.webHDFS,
		ScannerReport:       n.volumeScanner,
		Metrics:             &n.metrics,
		PercentileIntervals: n.cfg.PercentileIntervals,
		Clock:               n.clock,
		Log:                 n.log,
	}
}
