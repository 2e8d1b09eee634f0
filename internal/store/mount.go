package store

import (
	"cmp"
	"fmt"

	"github.com/google/uuid"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
)

// mount is a volume on its way into service for a pool.
type mount struct {
	slice     *poolSlice
	rollback  bool
	writable  []int64 // The blocks that stay RBW with no restart file.
	identity  layout.Identity
	originals []hdfs.Block // In the trash. Listed only for a rollback.
	loaded    loaded
	err       error // Why the volume is out.
}

func (m *mount) inspect(ns hdfs.Namespace) (err error) {
	v := m.slice.volume
	if v.lock == nil {
		if v.lock, err = layout.Acquire(v.fs, v.dir, uint32(v.store.opts.DirMode.Perm())); err != nil {
			return err
		}
	}
	if m.identity, err = layout.Inspect(v.fs, v.dir, ns, m.rollbackScope()); err != nil {
		return err
	}
	if v.storage.ID != "" && v.storage.ID != m.identity.StorageID {
		return fmt.Errorf("the storageID has changed from %q to %q", v.storage.ID, m.identity.StorageID)
	}
	return nil
}

// rollbackScope spares the top of a volume that is already in use.
func (m *mount) rollbackScope() layout.Rollback {
	return layout.Rollback{Volume: m.rollback && m.slice.volume.storage.ID == "", Pool: m.rollback}
}

func (m *mount) settle(ns hdfs.Namespace) error {
	changed, err := m.slice.Settle(ns, m.rollbackScope())
	if v := m.slice.volume; changed && err == nil {
		v.store.opts.Log.Info("settled an unfinished upgrade or a rollback", "dir", v.dir, "rollback", m.rollback)
	}
	return err
}

// agreeOnIdentity rules out copies of a volume and volumes of other DataNodes, and returns this DataNode's UUID.
func agreeOnIdentity(mounts []*mount, datanodeUUID string) string {
	dirs := map[string]string{} // By storage id.
	for _, m := range mounts {
		id := m.identity
		if m.err != nil || id.ClusterID == "" {
			continue
		}
		datanodeUUID = cmp.Or(datanodeUUID, id.DatanodeUUID)
		switch other, taken := dirs[id.StorageID]; {
		case taken && id.StorageID != "":
			m.err = fmt.Errorf("storageID %s is that of %s too", id.StorageID, other)
		case id.DatanodeUUID != "" && id.DatanodeUUID != datanodeUUID:
			m.err = fmt.Errorf("datanodeUuid %s does not match %s of the other directories", id.DatanodeUUID, datanodeUUID)
		default:
			dirs[id.StorageID] = m.slice.volume.dir
		}
	}
	return cmp.Or(datanodeUUID, uuid.NewString())
}

// format ends what a crash cut short, writes the VERSION files that are missing
// or incomplete, and upgrades what is behind. An ordinary start on a full disk has no need to write.
func (m *mount) format(ns hdfs.Namespace, datanodeUUID string) (err error) {
	if err := m.settle(ns); err != nil {
		return err
	}
	v := m.slice.volume
	now := v.store.opts.Clock.Now()
	id := layout.Identity{
		StorageID: cmp.Or(m.identity.StorageID, "DS-"+uuid.NewString()), ClusterID: ns.ClusterID, DatanodeUUID: datanodeUUID,
	}
	if id != m.identity {
		if err := layout.WriteIdentity(v.fs, v.dir, id, now); err != nil {
			return err
		}
	}
	if v.storage.ID == "" {
		v.storage.ID = id.StorageID
	}
	if err := m.slice.Prepare(ns, uint32(v.store.opts.DirMode.Perm()), now, v.store.opts.Log); err != nil {
		return err
	}
	u := &m.slice.upgrade
	u.resumed, err = m.slice.NeedsTrash()
	u.trashing = u.resumed
	return err
}
