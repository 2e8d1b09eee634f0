package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// AddPool locks, formats and loads the volumes for a namespace. It blocks.
// For a pool that it has added before, it returns the same Pool.
// writable is what [Pool.Writable] gave in a process that has just handed the volumes over.
func (s *Store) AddPool(ns hdfs.Namespace, writable ...int64) (*Pool, error) {
	if ns.ClusterID == "" || !isPoolID(ns.Pool) {
		return nil, fmt.Errorf("unusable block pool id %q or cluster id %q", ns.Pool, ns.ClusterID)
	}
	if p := s.pool(ns.Pool); p != nil && p.namespace == ns && !s.closing.Load() {
		return p, nil // A NameNode that is back need not wait for a disk that is being added.
	}
	s.adding.Lock()
	defer s.adding.Unlock()
	if s.closing.Load() {
		return nil, ErrClosed
	}
	if cluster := s.ClusterID(); cluster != "" && cluster != ns.ClusterID {
		return nil, fmt.Errorf("incompatible clusterIDs: this DataNode has %q, the NameNode of %s %q", cluster, ns.Pool, ns.ClusterID)
	}
	if p := s.pool(ns.Pool); p != nil {
		if p.namespace != ns {
			return nil, fmt.Errorf("the namespace has changed from %+v to %+v", p.namespace, ns)
		}
		return p, nil
	}

	volumes, first := s.knownVolumes(), s.ClusterID() == ""
	if first {
		for i, opts := range s.opts.Volumes {
			volumes = append(volumes, s.newVolume(i, opts))
		}
	}
	mounts := make([]*mount, len(volumes))
	for i, v := range volumes {
		mounts[i] = v.newMount(ns)
		mounts[i].writable = writable
		mounts[i].rollback = s.opts.Upgrade.Rollback && !slices.Contains(s.served, ns.Pool)
	}
	datanodeUUID, err := s.mountAll(mounts, ns)
	if err != nil {
		if first {
			s.dismiss(volumes...)
		}
		return nil, fmt.Errorf("add block pool %s: %w", ns.Pool, err)
	}
	s.served = append(s.served, ns.Pool)
	p := s.newPool(ns, mounts)
	s.publish(p, mounts, datanodeUUID)
	return p, nil
}

// isPoolID rules out what would name anything but a pool's own directory.
func isPoolID(id string) bool {
	return id != "" && id != "VERSION" && id[0] != '.' && !strings.ContainsAny(id, "/\x00")
}

// knownVolumes lists the volumes in service, and then those that wait.
func (s *Store) knownVolumes() []*Volume {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Concat(s.volumes, s.waiting)
}

func (v *Volume) newMount(ns hdfs.Namespace) *mount {
	return &mount{slice: &poolSlice{PoolDir: layout.NewPoolDir(v.fs, v.dir, ns.Pool), volume: v}}
}

// mountAll looks at every volume before it changes any, so that a start with the wrong NameNode formats nothing.
func (s *Store) mountAll(mounts []*mount, ns hdfs.Namespace) (datanodeUUID string, err error) {
	forEachUsable(mounts, func(m *mount) error { return m.inspect(ns) })
	datanodeUUID = s.ruleOutMisfits(mounts)
	if err := s.tolerate(mounts); err != nil {
		return "", err
	}
	if mounts[0].rollback {
		if err := s.rollBack(mounts, ns); err != nil {
			return "", err
		}
	}
	forEachUsable(mounts, func(m *mount) error {
		if err := m.format(ns, datanodeUUID); err != nil {
			return err
		}
		return m.load()
	})
	return datanodeUUID, s.tolerate(mounts)
}

func forEachUsable(mounts []*mount, step func(*mount) error) {
	var steps sync.WaitGroup
	for _, m := range mounts {
		steps.Go(func() { m.run(step) })
	}
	steps.Wait()
}

// run takes a step, unless the volume is out. It works on a copy, which a hung disk may keep.
func (m *mount) run(step func(*mount) error) {
	if m.err != nil {
		return
	}
	next := *m
	if m.err = m.slice.volume.watch(func() error { return step(&next) }); m.err == nil {
		*m = next
	}
}

// failed reports whether the volume is out for another reason than that it is full.
func (m *mount) failed() bool { return m.err != nil && !vfs.IsFull(m.err) }

// ruleOutMisfits checks inspected volumes against each other and against those in service, and returns the DataNode's UUID.
func (s *Store) ruleOutMisfits(mounts []*mount) (datanodeUUID string) {
	datanodeUUID = agreeOnIdentity(mounts, s.DatanodeUUID())
	peers := s.Volumes()
	for _, m := range mounts {
		v := m.slice.volume
		if v.admitted.Load() {
			continue
		}
		m.run(func(m *mount) error {
			for _, peer := range peers {
				if peer.admitted.Load() && peer.storage.ID == m.identity.StorageID {
					return fmt.Errorf("storageID %s is that of %s too", peer.storage.ID, peer.dir)
				}
			}
			return v.findTier(peers)
		})
		if m.err == nil {
			peers = append(slices.Clip(peers), v)
		}
	}
	return datanodeUUID
}

func (s *Store) tolerate(mounts []*mount) error {
	failed := s.Failures().Dirs
	known := len(failed)
	var causes []error
	for _, m := range mounts {
		dir := m.slice.volume.dir
		if m.err != nil {
			causes = append(causes, fmt.Errorf("%s: %w", dir, m.err))
		}
		if m.failed() && !slices.Contains(failed, dir) {
			failed = append(failed, dir)
		}
	}
	switch usable := len(mounts) - len(causes); {
	case usable == 0:
		return errors.Join(append([]error{errors.New("no volume is usable")}, causes...)...)
	case len(failed) > known && !s.tolerates(len(failed), usable):
		return fmt.Errorf("%d volumes failed, and dfs.datanode.failed.volumes.tolerated is %d: %w",
			len(failed), s.opts.FailedVolumesTolerated, errors.Join(causes...))
	}
	return nil
}

// publish puts a new pool in service, and deals with the volumes that cannot serve it.
func (s *Store) publish(p *Pool, mounts []*mount, datanodeUUID string) {
	var added []*Volume
	s.mu.Lock()
	first := s.clusterID == ""
	s.datanodeUUID, s.clusterID = datanodeUUID, p.namespace.ClusterID
	s.pools = append(slices.Clip(s.pools), p)
	for _, m := range mounts {
		v := m.slice.volume
		if first {
			s.waiting = append(s.waiting, v)
		}
		if m.err == nil && !v.admitted.Load() && s.enterService(v) && !first {
			added = append(added, v)
		}
	}
	s.mu.Unlock()

	for _, v := range added {
		s.opts.VolumeEvents.VolumeAdded(v)
	}
	var exclusions sync.WaitGroup
	for _, m := range mounts {
		switch v := m.slice.volume; {
		case v.left.Load():
			p.shedAll() // It left too early to find this pool.
		case m.failed():
			exclusions.Go(func() { s.exclude(v, m.err) })
		case m.err != nil:
			p.log().Warn("a full volume waits for room", "dir", v.dir, "error", m.err)
		}
	}
	exclusions.Wait()
}

// enterService lists a volume whose replicas are in the map, unless it has been removed meanwhile. The caller holds s.mu.
func (s *Store) enterService(v *Volume) bool {
	if !v.left.Load() && !v.admitted.Swap(true) {
		v.joinTier(s.volumes)
		s.volumes = append(slices.Clip(s.volumes), v)
		s.waiting = slices.DeleteFunc(slices.Clone(s.waiting), func(other *Volume) bool { return other == v })
	}
	return !v.left.Load()
}

// exclude deals with a volume that could not be mounted for a pool.
// One that serves other pools goes on doing so, unless the fault lies with its disk.
func (s *Store) exclude(v *Volume, cause error) {
	if _, ofDisk := errors.AsType[*fs.PathError](cause); v.admitted.Load() && (errors.Is(cause, ErrDiskHung) || ofDisk && !vfs.IsShortage(cause)) {
		s.fail(v, cause)
		return
	}
	s.opts.Log.Error("leaving out a volume", "dir", v.dir, "error", cause)
	s.mu.Lock()
	if !v.left.Load() {
		s.recordUnusable(v)
	}
	s.mu.Unlock()
	if !v.admitted.Load() {
		s.dismiss(v)
	}
}
