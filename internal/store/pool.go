package store

import (
	"log/slog"

	"ringnode/internal/hdfs"
)

// Pool is the replicas of one block pool.
type Pool struct {
	store     *Store
	namespace hdfs.Namespace
	byVolume  sharedList[*poolSlice] // By index; nil where the volume has never served this pool.
	shards    [shardCount]shard
	upgrade   upgradeState
}

// ID is the block pool's id.
func (p *Pool) ID() string { return p.namespace.Pool }

// ReplicaInfo describes a replica at one moment.
type ReplicaInfo struct {
	hdfs.Replica
	Visible int64 // The bytes that clients may read; -1 if the replica is not readable.
	Volume  *Volume
}

func (r replica) info() ReplicaInfo {
	return ReplicaInfo{hdfs.Replica{Block: r.Block, State: r.state}, r.visible(), r.slice.volume}
}

// Lookup finds a block's replica. It never blocks.
func (p *Pool) Lookup(id int64) (ReplicaInfo, bool) {
	r := p.get(id)
	if !r.exists() || r.stranded() {
		return ReplicaInfo{}, false
	}
	return r.info(), true
}

// Report yields what a full block report lists. It does no I/O, and holds no lock while it yields.
func (p *Pool) Report(yield func(v *Volume, r hdfs.Replica)) {
	type entry struct {
		volume  *Volume
		replica hdfs.Replica
	}
	var batch []entry
	for i := range p.shards {
		sh := &p.shards[i]
		add := func(r replica) {
			if _, hidden := sh.invalidated[r.ID]; !hidden && r.state != hdfs.Temporary && !r.stranded() {
				batch = append(batch, entry{r.slice.volume, hdfs.Replica{Block: r.Block, State: r.underlying()}})
			}
		}
		sh.mu.Lock()
		for id, f := range sh.finalized {
			add(p.unpack(id, f))
		}
		for id := range sh.unfinished {
			add(p.find(sh, id))
		}
		sh.mu.Unlock()
		for _, e := range batch {
			yield(e.volume, e.replica)
		}
		batch = batch[:0]
	}
}

func (p *Pool) extended(b hdfs.Block) hdfs.ExtendedBlock {
	return hdfs.ExtendedBlock{Pool: p.ID(), Block: b}
}

func (p *Pool) log() *slog.Logger { return p.store.opts.Log.With("pool", p.ID()) }

func (p *Pool) tellReceiving(r replica) {
	if !r.stranded() {
		p.store.opts.Events.ReplicaReceiving(p.extended(r.Block), r.slice.volume.storage)
	}
}

func (p *Pool) tellReceived(r replica, deleteHint string) {
	if !r.stranded() {
		p.store.opts.Events.ReplicaReceived(p.extended(r.Block), r.slice.volume.storage, deleteHint)
	}
}

func (p *Pool) tellDeleted(r replica) {
	p.store.opts.Events.ReplicaDeleted(p.extended(r.Block), r.slice.volume.storage)
}

func (p *Pool) tellCorrupt(r replica) {
	p.recallLoans(r.ID)
	if !r.stranded() {
		p.store.opts.Events.ReplicaCorrupt(p.extended(r.Block), r.slice.volume.storage)
	}
}
