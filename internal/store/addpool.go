package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// AddPool locks, formats and loads the volumes for a namespace. It blocks.
// For a pool that it has added before, it returns the same Pool.
func (s *Store) AddPool(ns hdfs.Namespace) (*Pool, error) {
	if ns.ClusterID == "" || ns.Pool == "" || ns.Pool[0] == '.' || strings.ContainsAny(ns.Pool, "/\x00") {
		return nil, fmt.Errorf("unusable block pool id %q or cluster id %q", ns.Pool, ns.ClusterID)
	}
	s.adding.Lock()
	defer s.adding.Unlock()
	if s.background.stopped.Load() {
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

	volumes := s.Volumes()
	first := volumes == nil
	if first {
		for i := range s.opts.Volumes {
			volumes = append(volumes, s.newVolume(i))
		}
	}
	mounts := make([]*mount, len(volumes))
	for i, v := range volumes {
		mounts[i] = &mount{slice: &poolSlice{PoolDir: layout.NewPoolDir(v.fs, v.dir, ns.Pool), volume: v}}
	}
	datanodeUUID, err := s.mountAll(mounts, ns)
	for _, m := range mounts {
		if v := m.slice.volume; first && v.lock != nil && (err != nil || m.err != nil) {
			if err := v.lock.Release(); err != nil {
				s.opts.Log.Warn("cannot unlock a volume", "error", err)
			}
		}
	}
	if err != nil {
		return nil, fmt.Errorf("add block pool %s: %w", ns.Pool, err)
	}
	p := s.newPool(ns, mounts)
	s.publish(p, mounts, datanodeUUID)
	if first {
		s.startLazyWriter()
	}
	return p, nil
}

// mountAll looks at every volume before it changes any, so that a start with the wrong NameNode formats nothing.
func (s *Store) mountAll(mounts []*mount, ns hdfs.Namespace) (datanodeUUID string, err error) {
	forEachUsable(mounts, func(m *mount) error { return m.inspect(ns) })
	datanodeUUID = agreeOnIdentity(mounts, s.DatanodeUUID())
	if err := s.tolerate(mounts); err != nil {
		return "", err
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
		if m.err == nil {
			steps.Go(func() { m.err = step(m) })
		}
	}
	steps.Wait()
}

// failedDirs adds the volumes that have just failed to those that had. One that is too full to format has not failed.
func (s *Store) failedDirs(mounts []*mount) []string {
	dirs := slices.Clone(s.Failures().Dirs)
	for _, m := range mounts {
		if dir := m.slice.volume.dir; m.err != nil && !vfs.IsFull(m.err) && !slices.Contains(dirs, dir) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

func (s *Store) tolerate(mounts []*mount) error {
	var causes []error
	for _, m := range mounts {
		if m.err != nil {
			causes = append(causes, fmt.Errorf("%s: %w", m.slice.volume.dir, m.err))
		}
	}
	switch failed := len(s.failedDirs(mounts)); {
	case len(causes) == len(mounts):
		return fmt.Errorf("no volume is usable: %w", errors.Join(causes...))
	case failed > s.opts.FailedVolumesTolerated:
		return fmt.Errorf("%d of %d volumes failed, and dfs.datanode.failed.volumes.tolerated is %d: %w",
			failed, len(s.opts.Volumes), s.opts.FailedVolumesTolerated, errors.Join(causes...))
	}
	return nil
}

func (s *Store) publish(p *Pool, mounts []*mount, datanodeUUID string) {
	var usable []*Volume
	for _, m := range mounts {
		if m.err != nil {
			s.opts.Log.Error("leaving out a volume", "dir", m.slice.volume.dir, "pool", p.ID(), "error", m.err)
		} else {
			usable = append(usable, m.slice.volume)
		}
	}
	failed, now := s.failedDirs(mounts), s.opts.Clock.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.volumes == nil {
		s.volumes, s.datanodeUUID, s.clusterID = usable, datanodeUUID, p.namespace.ClusterID
	}
	if len(failed) > len(s.failures.Dirs) {
		s.failures = Failures{Dirs: failed, Last: now}
	}
	s.pools = append(slices.Clip(s.pools), p)
}
