package control

import (
	"context"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/recovery"
	"ringnode/dataplane"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/wire/pb"
)

// pool is a [namenode.Pool]: what one nameservice sees of the node.
type pool struct {
	node   *node
	stored *store.Pool
}

func (p *pool) Serve(self hdfs.DatanodeID) {
	p.node.plane.ServePool(p.stored, self)
	p.node.served.Store(p.stored.ID(), p.stored)
	nudge(p.node.progress)
}

func (p *pool) Withdraw() {
	p.node.served.Delete(p.stored.ID())
	p.node.plane.WithdrawPool(p.stored.ID())
	p.node.store.RemovePool(p.stored.ID())
}

func (p *pool) Usage() []store.VolumeUsage { return p.node.store.Usage(p.stored.ID()) }

func (p *pool) Report(yield func(hdfs.Storage, hdfs.Replica)) {
	p.stored.Report(func(v *store.Volume, r hdfs.Replica) { yield(v.Storage(), r) })
}

func (p *pool) Lookup(id int64) (hdfs.Replica, bool) {
	info, ok := p.stored.Lookup(id)
	return info.Replica, ok
}

func (p *pool) Invalidate(blocks []hdfs.Block) { p.stored.Invalidate(blocks) }

func (p *pool) SetRollingUpgrade(status hdfs.RollingUpgrade) { p.stored.SetRollingUpgrade(status) }
func (p *pool) FinalizeUpgrade()                             { p.stored.FinalizeUpgrade() }

func (p *pool) Cache(ids []int64)     { p.stored.Cache(ids) }
func (p *pool) Uncache(ids []int64)   { p.stored.Uncache(ids) }
func (p *pool) CachedBlocks() []int64 { return p.stored.CachedBlocks() }

func (p *pool) CheckTransferable(b hdfs.Block) error {
	_, err := p.stored.CheckTransferable(b)
	return err
}

func (p *pool) Transfer(b hdfs.Block, targets []namenode.Target) {
	pipeline := make([]dataplane.Target, len(targets))
	for i, target := range targets {
		pipeline[i] = dataplane.Target(target)
	}
	p.node.plane.Transfer(hdfs.ExtendedBlock{Pool: p.stored.ID(), Block: b}, pipeline)
}

func (p *pool) Recover(ctx context.Context, order *pb.RecoveringBlockProto, commit namenode.Committer) error {
	n := p.node
	return recovery.Worker{
		Pool:              p.stored,
		Self:              n.ID(),
		Commit:            commit,
		Peers:             n.clientOptions(n.dataNodeIs, n.cfg.Transfer.ReadTimeout),
		DialByHostName:    n.cfg.Addresses.DialByHostName,
		HeartbeatInterval: n.cfg.Reports.HeartbeatInterval,
		Clock:             n.clock,
		Log:               n.log,
	}.Recover(ctx, order)
}
