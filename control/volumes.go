package control

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"ringnode/internal/config"
	"ringnode/internal/store"
)

var errTooManyFailedVolumes = errors.New("more volumes have failed than dfs.datanode.failed.volumes.tolerated allows")

// VolumeAdded, with the next two, implements [store.VolumeEvents].
func (n *node) VolumeAdded(*store.Volume) { n.nameNodes.VolumesChanged() }

func (n *node) VolumeRemoved(v *store.Volume) {
	go n.plane.DropVolume(v) // Which waits if a loop's queue is full.
	n.nameNodes.VolumesChanged()
}

func (n *node) VolumeFailed(v *store.Volume, cause error, tolerated bool) {
	n.nameNodes.DiskError("DataNode failed volumes:"+v.Location()+";", !tolerated) // As alerts on the NameNode's log expect.
	if !tolerated {
		n.stop(order{cause: fmt.Errorf("%w; the last is %s: %w", errTooManyFailedVolumes, v.Dir(), cause)})
	}
}

func (n *node) VolumesAstray() bool {
	inService := n.store.Volumes()
	missing := func(v config.Volume) bool { return volumeAt(inService, v.Dir) == nil }
	configured := n.config().Storage.Volumes
	return len(inService) > 0 &&
		(len(n.store.Failures().Dirs) > 0 || len(inService) != len(configured) || slices.ContainsFunc(configured, missing))
}

// SetVolumes adds before it removes, so that one order can replace every volume.
func (n *node) SetVolumes(wanted []config.Volume) error {
	inService, failed := n.store.Volumes(), n.store.Failures().Dirs
	var added []config.Volume
	for _, v := range wanted {
		switch old := volumeAt(inService, v.Dir); {
		case old != nil && old.Storage().Type != v.Type:
			return fmt.Errorf("%s is %v: changing storage type is not allowed", v.Dir, old.Storage().Type)
		case old == nil || slices.Contains(failed, v.Dir):
			added = append(added, v)
		}
	}
	var errs []error
	for _, v := range added {
		errs = append(errs, n.addVolume(v))
	}
	removed := slices.DeleteFunc(n.store.Dirs(), func(dir string) bool { return listed(wanted, dir) })
	return errors.Join(append(errs, n.removeVolumes(removed))...)
}

func listed(volumes []config.Volume, dir string) bool {
	return slices.ContainsFunc(volumes, func(v config.Volume) bool { return v.Dir == dir })
}

func (n *node) addVolume(v config.Volume) error {
	err := checkMounts(n.config().Storage.CheckTimeout).check(v)
	if err == nil {
		err = n.store.AddVolume(volumeOptions(v))
	}
	if err != nil {
		return fmt.Errorf("FAILED TO ADD: [%v]file:%s: %w", v.Type, v.Dir, err) // Scripts look for Java's words.
	}
	return nil
}

// removeVolumes lets no hung disk hold up another.
func (n *node) removeVolumes(dirs []string) error {
	errs := make([]error, len(dirs))
	var removals sync.WaitGroup
	for i, dir := range dirs {
		removals.Go(func() { errs[i] = n.store.RemoveVolume(dir) })
	}
	removals.Wait()
	return errors.Join(errs...)
}

func volumeAt(volumes []*store.Volume, dir string) *store.Volume {
	if i := slices.IndexFunc(volumes, func(v *store.Volume) bool { return v.Dir() == dir }); i >= 0 {
		return volumes[i]
	}
	return nil
}

func (n *node) DeletePool(id string, force bool) error {
	if n.nameNodes.Serves(id) {
		return fmt.Errorf("the block pool is still running: take the nameservice of %s out of the configuration, and refreshNamenodes first", id)
	}
	return n.store.DeletePool(id, force)
}
