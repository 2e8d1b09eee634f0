package layout

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

const (
	// Version is the layout that this package reads and writes. Later layouts have lower numbers.
	Version = -57
	// oldestVersion is the one before, with 256 by 256 directories. Earlier ones did not place blocks by their ids.
	oldestVersion = -56
)

const maxVersionFileSize = 16 << 10

// versionFile is the VERSION file of a volume or a pool.
type versionFile struct {
	properties
	path   string
	layout int
}

func versionPath(current string) string { return current + "/VERSION" }

func readVersion(fsys vfs.FS, current string) (*versionFile, error) {
	path := versionPath(current)
	content, err := vfs.ReadFile(fsys, path, maxVersionFileSize+1)
	if err != nil {
		return nil, err
	}
	if len(content) > maxVersionFileSize { // To read its start alone could cut an id short.
		return nil, fmt.Errorf("%s is over %d KiB, and so no VERSION file", path, maxVersionFileSize>>10)
	}
	v := &versionFile{properties: parseProperties(content), path: path}
	if v.layout, err = strconv.Atoi(v.properties["layoutVersion"]); err != nil {
		return nil, fmt.Errorf("%s: layoutVersion: %w", path, err)
	}
	if v.layout > oldestVersion {
		return nil, fmt.Errorf("%s has layoutVersion %d, older than %d, the oldest that ringnode upgrades: use the Java DataNode for that step",
			path, v.layout, oldestVersion)
	}
	return v, nil
}

func (v *versionFile) wantKnownLayout() error {
	if v.layout < Version {
		return fmt.Errorf("%s has layoutVersion %d, newer than the supported %d", v.path, v.layout, Version)
	}
	return nil
}

// cTimeUpTo returns the file's cTime, unless it belongs to a later state of the namespace than ns.
func (v *versionFile) cTimeUpTo(ns hdfs.Namespace) (int64, error) {
	cTime, err := strconv.ParseInt(v.properties["cTime"], 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s: cTime: %w", v.path, err)
	}
	if cTime <= ns.CTime {
		return cTime, nil
	}
	advice := "if the NameNode was rolled back, start with -rollback"
	if filepath.Base(filepath.Dir(v.path)) == previous {
		advice = "cannot roll back to it"
	}
	return 0, fmt.Errorf("%s has cTime %d, newer than the NameNode's %d: %s", v.path, cTime, ns.CTime, advice)
}

func (v *versionFile) predates(ns hdfs.Namespace) bool {
	cTime, err := v.cTimeUpTo(ns)
	return err == nil && cTime < ns.CTime
}

// Identity is what a volume's VERSION file says of it. It is zero for a volume that is not formatted.
type Identity struct {
	StorageID, ClusterID, DatanodeUUID string
	Outdated                           bool // The file names another layout, and must be written again.
}

// Rollback says how much of a volume goes back to its state before an upgrade.
type Rollback struct{ Volume, Pool bool }

// Inspect checks that the volume at dir can be made to serve ns, and returns the
// identity that it will have once it is settled. It changes nothing.
func Inspect(fsys vfs.FS, dir string, ns hdfs.Namespace, rollback Rollback) (Identity, error) {
	volume, err := plot(fsys, dir, rollback.Volume)
	if err != nil || volume.version == nil {
		return Identity{}, err
	}
	id, err := volume.identity(ns, rollback.Volume)
	if err != nil {
		return Identity{}, err
	}
	pool, err := plotPool(fsys, filepath.Join(dir, volume.current, ns.Pool), ns, rollback.Pool)
	if err == nil && pool.version != nil {
		_, err = pool.version.needsUpgrade(ns)
	}
	return id, err
}

func (c course) identity(ns hdfs.Namespace, rollback bool) (Identity, error) {
	v := c.version
	id := Identity{v.properties["storageID"], v.properties["clusterID"], v.properties["datanodeUuid"], v.layout != Version}
	switch storageType := v.properties["storageType"]; {
	case storageType != "DATA_NODE":
		return Identity{}, fmt.Errorf("%s has storageType %q, not DATA_NODE", v.path, storageType)
	case id.StorageID == "" || id.ClusterID == "":
		return Identity{}, fmt.Errorf("%s lacks a storageID or a clusterID", v.path)
	case id.ClusterID != ns.ClusterID:
		return Identity{}, fmt.Errorf("incompatible clusterIDs: %s has %q, the NameNode %q", v.path, id.ClusterID, ns.ClusterID)
	}
	// Volumes that came from still older layouts may all share one id of the old form (HDFS-7575).
	if v.layout == oldestVersion && uuid.Validate(strings.TrimPrefix(id.StorageID, "DS-")) != nil {
		id.StorageID = ""
	}
	switch {
	case c.rollsBack:
		_, err := v.cTimeUpTo(ns)
		return id, errors.Join(err, v.wantKnownLayout())
	case rollback: // An upgrade changes only the number in this file, and keeps no snapshot of it.
		return id, nil
	}
	return id, v.wantKnownLayout()
}

// WriteIdentity formats the volume at dir, or replaces its VERSION file.
func WriteIdentity(fsys vfs.FS, dir string, id Identity, now time.Time) error {
	return writeVersion(fsys, dir, now, properties{
		"storageID": id.StorageID, "clusterID": id.ClusterID, "datanodeUuid": id.DatanodeUUID,
		"cTime": "0", "storageType": "DATA_NODE",
	})
}

// needsUpgrade fails unless a pool's directory can serve ns, as it is or after an upgrade.
func (v *versionFile) needsUpgrade(ns hdfs.Namespace) (bool, error) {
	if err := v.wantKnownLayout(); err != nil {
		return false, err
	}
	for _, field := range [][2]string{{"blockpoolID", ns.Pool}, {"namespaceID", strconv.Itoa(int(ns.NamespaceID))}} {
		if key, want := field[0], field[1]; v.properties[key] != want {
			return false, fmt.Errorf("incompatible %s: %s has %q, the NameNode %q", key, v.path, v.properties[key], want)
		}
	}
	cTime, err := v.cTimeUpTo(ns)
	return cTime < ns.CTime || v.layout != Version, err
}

func (d *PoolDir) writeVersion(ns hdfs.Namespace, now time.Time) error {
	return writeVersion(d.fs, d.root, now, properties{
		"blockpoolID": ns.Pool, "namespaceID": strconv.Itoa(int(ns.NamespaceID)), "cTime": strconv.FormatInt(ns.CTime, 10),
	})
}

func writeVersion(fsys vfs.FS, dir string, now time.Time, props properties) error {
	props["layoutVersion"] = strconv.Itoa(Version)
	if err := vfs.MkdirAll(fsys, dir+"/current", true); err != nil {
		return err
	}
	// The draft lies outside current, which could not be formatted again with a stray file in it.
	draft := dir + "/VERSION.tmp"
	if err := vfs.WriteFile(fsys, draft, props.encode(now.Format(time.UnixDate))); err != nil {
		return errors.Join(err, vfs.RemoveIfPresent(fsys, draft))
	}
	if err := fsys.Rename(draft, versionPath(dir+"/current")); err != nil {
		return err
	}
	return vfs.SyncDir(fsys, dir+"/current")
}
