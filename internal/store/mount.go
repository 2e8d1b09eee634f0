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
	slice         *poolSlice
	identity      layout.Identity
	poolFormatted bool
	loaded        loaded
	err           error // Why the volume is out.
}

func (m *mount) inspect(ns hdfs.Namespace) (err error) {
	v := m.slice.volume
	if v.lock == nil {
		if v.lock, err = layout.Acquire(v.fs, v.dir, uint32(v.store.opts.DirMode.Perm())); err != nil {
			return err
		}
	}
	if m.identity, err = layout.ReadIdentity(v.fs, v.dir); err != nil {
		return err
	}
	switch cluster := m.identity.ClusterID; {
	case cluster != "" && cluster != ns.ClusterID:
		return fmt.Errorf("incompatible clusterIDs: the directory has %q, the NameNode %q", cluster, ns.ClusterID)
	case v.storage.ID != "" && v.storage.ID != m.identity.StorageID:
		return fmt.Errorf("the storageID has changed from %q to %q", v.storage.ID, m.identity.StorageID)
	}
	m.poolFormatted, err = m.slice.Check(ns)
	return err
}

// agreeOnIdentity rules out copies of a volume and volumes of other DataNodes, and returns this DataNode's UUID.
func agreeOnIdentity(mounts []*mount, datanodeUUID string) string {
	dirs := map[string]string{} // By storage id.
	for _, m := range mounts {
		id := m.identity
		if m.err != nil || id.StorageID == "" {
			continue
		}
		datanodeUUID = cmp.Or(datanodeUUID, id.DatanodeUUID)
		switch other, taken := dirs[id.StorageID]; {
		case taken:
			m.err = fmt.Errorf("storageID %s is that of %s too", id.StorageID, other)
		case id.DatanodeUUID != "" && id.DatanodeUUID != datanodeUUID:
			m.err = fmt.Errorf("datanodeUuid %s does not match %s of the other directories", id.DatanodeUUID, datanodeUUID)
		default:
			dirs[id.StorageID] = m.slice.volume.dir
		}
	}
	return cmp.Or(datanodeUUID, uuid.NewString())
}

// format writes the VERSION files that are missing or incomplete. A start on a full disk has no need to write.
func (m *mount) format(ns hdfs.Namespace, datanodeUUID string) error {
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
	if m.poolFormatted {
		return nil
	}
	return m.slice.Format(ns, uint32(v.store.opts.DirMode.Perm()), now)
}
