package store

import (
	"slices"
	"sync"
	"time"
)

// A volume or a pool leaves in three steps, none of which waits for a disk without a bound.
//
//  1. Its slices are marked as retired. From then on nothing lists their replicas, and no new one goes to them.
//  2. Their replicas are shed from the map. One whose transition lock is held is shed by its holder,
//     on unlocking, so the map never changes under a transition and a late one leaves no ghost.
//  3. Once its writers have stopped, or have had their time, a volume is sealed and its lock is given up.

// partingTime is how long those who use a volume or a pool get to let go of it, and then how long a volume's lock may take to release.
const partingTime = 5 * time.Second

// withdraw is the first step for a volume. The caller holds s.mu.
func (s *Store) withdraw(v *Volume) {
	isIt := func(other *Volume) bool { return other == v }
	s.volumes = slices.DeleteFunc(slices.Clone(s.volumes), isIt)
	s.waiting = slices.DeleteFunc(slices.Clone(s.waiting), isIt)
	s.parting = append(slices.Clip(s.parting), v)
	v.left.Store(true)
	close(v.removed)
	v.leaveTier()
}

// vacate is the second step for a volume. It does no I/O.
func (s *Store) vacate(v *Volume) (users []<-chan struct{}) {
	v.cancelChecks()
	for _, p := range s.Pools() {
		p.shedAll()
	}
	for _, slice := range v.slices.all() {
		users = append(users, slice.users.list()...)
	}
	if v.admitted.Load() {
		s.opts.VolumeEvents.VolumeRemoved(v)
	}
	return users
}

// release is the third step. A disk that hangs stays locked until it answers, since a write to it may yet land.
func (s *Store) release(v *Volume, users []<-chan struct{}) {
	gone := whenAllClosed(users)
	s.await(gone, partingTime)
	v.seal()
	go func() {
		<-gone
		v.watched.Wait()
		v.operations.drain()
		if err := v.unlock(); err != nil {
			s.opts.Log.Warn("cannot tidy a volume's lock", "dir", v.dir, "error", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.parting = slices.DeleteFunc(slices.Clone(s.parting), func(other *Volume) bool { return other == v })
		close(v.unlocked)
	}()
	if !s.await(v.unlocked, partingTime) {
		v.disowned.Store(true)
		s.opts.Log.Warn("a volume stays locked until its disk answers", "dir", v.dir)
	}
}

func (v *Volume) unlock() error {
	if v.lock == nil {
		return nil
	}
	return v.lock.Release()
}

// dismiss takes volumes that are not in service through all three steps.
func (s *Store) dismiss(volumes ...*Volume) {
	var releases sync.WaitGroup
	for _, v := range volumes {
		s.mu.Lock()
		present := !v.left.Load()
		if present {
			s.withdraw(v)
		}
		s.mu.Unlock()
		if present {
			releases.Go(func() { s.release(v, nil) })
		}
	}
	releases.Wait()
}

// shedAll drops the replicas of retired slices from the map. It waits for no lock but the shards'.
func (p *Pool) shedAll() {
	var ids []int64
	for i := range p.shards {
		sh := &p.shards[i]
		sh.mu.Lock()
		for id, f := range sh.finalized {
			if p.unpack(id, f).slice.retired() {
				ids = append(ids, id)
			}
		}
		for id, r := range sh.unfinished {
			if r.slice.retired() {
				ids = append(ids, id)
			}
		}
		sh.mu.Unlock()
		for _, id := range ids {
			p.shedOrDelegate(sh, id)
		}
		ids = ids[:0]
	}
}

func (p *Pool) shedOrDelegate(sh *shard, id int64) {
	sh.mu.Lock()
	r := p.find(sh, id)
	if !r.stranded() {
		sh.mu.Unlock()
		return
	}
	released := sh.tryLock(id)
	if released == nil {
		sh.mu.Unlock()
		p.unlock(id)
		return
	}
	p.store.cache.evict(sh, id)
	r.slice.users.add(released)
	sh.mu.Unlock()
	r.dismissWriter()
}

// stranded reports whether r is in the map though its slice has retired.
func (r replica) stranded() bool { return r.exists() && r.slice.retired() }

// shed drops a block's replica if it is stranded. Its files stay. The caller holds the transition lock and sh.mu, which it lets go of meanwhile.
func (p *Pool) shed(sh *shard, id int64) {
	if r := p.find(sh, id); r.stranded() {
		spare, hasSpare := sh.spareOf(r)
		sh.mu.Unlock()
		defer sh.mu.Lock()
		r.dismissWriter()
		p.commit(drop, r.gone())
		if hasSpare {
			spare.slice.volume.recalls.add(p, id)
		}
	}
}

func (r replica) dismissWriter() {
	if r.writer != nil {
		r.slice.users.add(r.writer.released)
		r.writer.stop()
	}
}

// lastUsers collects a channel for each writer or transition that is still at work on a retired slice.
type lastUsers struct {
	mu       sync.Mutex
	finishes []<-chan struct{}
}

func (u *lastUsers) add(finished <-chan struct{}) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.finishes = append(u.finishes, finished)
}

func (u *lastUsers) list() []<-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.finishes)
}

func whenAllClosed(channels []<-chan struct{}) <-chan struct{} {
	var waiting sync.WaitGroup
	waiting.Go(func() {
		for _, c := range channels {
			<-c
		}
	})
	return whenDone(&waiting)
}
