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
	"ringnode/internal/rpc"
	"ringnode/internal/store"
	"ringnode/internal/store/space"
)

func (n *node) clientOptions(callTimeout time.Duration) rpc.ClientOptions {
	return rpc.ClientOptions{
		User:           n.user,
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
		Client:         n.clientOptions(n.cfg.RPC.CallTimeout),
		MaxRequestSize: n.cfg.RPC.MaxRequestSize,
		Node:           n,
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
		Clock:             n.clock,
		Events:            n.nameNodes,
		Log:               n.log,
	}
	for _, v := range volumes {
		reserved := space.Reserve{Mode: space.Conservative, Bytes: v.Reserved.Bytes, Percent: v.Reserved.Percent}
		if v.Reserved.Smaller {
			reserved.Mode = space.Aggressive
		}
		opts.Volumes = append(opts.Volumes, store.VolumeOptions{Dir: v.Dir, Type: v.Type, Reserved: reserved})
	}
	return opts
}

func (n *node) planeOptions() dataplane.Options {
	transfer, cache, rates := &n.cfg.Transfer, &n.cfg.PageCache, &n.cfg.Rates
	return dataplane.Options{
		Address:        n.cfg.Addresses.Data,
		Backlog:        n.cfg.Addresses.Backlog,
		DialByHostName: n.cfg.Addresses.DialByHostName,
		Loops:          n.cfg.Loops,

		MaxConnections:    transfer.MaxConnections,
		SlowIOThreshold:   transfer.SlowIOThreshold,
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

		MaxMovers:         rates.MaxMovers,
		TransferBandwidth: rates.Transfer,
		WriteBandwidth:    rates.Write,
		ReadBandwidth:     rates.Read,
		BalancerBandwidth: rates.Balancer,

		Metrics:       &n.metrics,
		Log:           n.log,
		SourceCorrupt: n.nameNodes.SourceCorrupt,
	}
}

func (n *node) ipcOptions() ipc.Options {
	permissions := &n.cfg.Permissions
	return ipc.Options{
		Node: n,
		Superusers: ipc.Superusers{
			Everyone: !permissions.Enabled, User: n.user, Group: permissions.SuperuserGroup, StaticGroups: permissions.StaticGroups,
		},
		Clock: n.clock,
		Log:   n.log,
	}
}

func (n *node) webOptions() web.Options {
	return web.Options{State: n.state, Metrics: &n.metrics, PercentileIntervals: n.cfg.PercentileIntervals, Clock: n.clock, Log: n.log}
}
