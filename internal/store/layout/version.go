package layout

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// Version is the layout that this package reads and writes. Later layouts have lower numbers.
const Version = -57

const maxVersionFileSize = 16 << 10

// ErrNeedsUpgrade marks a directory that must be upgraded, or is in the middle of an upgrade or a rollback.
var ErrNeedsUpgrade = errors.New("ringnode does not upgrade or roll back storage: start the Java DataNode on it once")

// Identity is what a volume's VERSION file says of it. It is zero for a volume that is not formatted.
type Identity struct{ StorageID, ClusterID, DatanodeUUID string }

// ReadIdentity checks that the volume at dir can be used as it is, or formatted. It changes nothing.
func ReadIdentity(fsys vfs.FS, dir string) (Identity, error) {
	props, err := readVersion(fsys, dir)
	if props == nil {
		return Identity{}, err
	}
	id := Identity{props["storageID"], props["clusterID"], props["datanodeUuid"]}
	switch {
	case props["storageType"] != "DATA_NODE":
		return Identity{}, fmt.Errorf("%s has storageType %q, not DATA_NODE", versionPath(dir), props["storageType"])
	case id.StorageID == "" || id.ClusterID == "":
		return Identity{}, fmt.Errorf("%s lacks a storageID or a clusterID", versionPath(dir))
	}
	return id, nil
}

// WriteIdentity formats the volume at dir, or replaces its VERSION file.
func WriteIdentity(fsys vfs.FS, dir string, id Identity, now time.Time) error {
	return writeVersion(fsys, dir, now, properties{
		"storageID": id.StorageID, "clusterID": id.ClusterID, "datanodeUuid": id.DatanodeUUID,
		"cTime": "0", "storageType": "DATA_NODE",
	})
}

// Check reports whether the directory is formatted, and fails unless it can serve ns. It changes nothing.
func (d *PoolDir) Check(ns hdfs.Namespace) (formatted bool, err error) {
	props, err := readVersion(d.fs, d.root)
	if props == nil {
		return false, err
	}
	path := versionPath(d.root)
	for _, field := range [][2]string{{"blockpoolID", ns.Pool}, {"namespaceID", strconv.Itoa(int(ns.NamespaceID))}} {
		if key, want := field[0], field[1]; props[key] != want {
			return false, fmt.Errorf("incompatible %s: %s has %q, the NameNode %q", key, path, props[key], want)
		}
	}
	switch cTime, err := strconv.ParseInt(props["cTime"], 10, 64); {
	case err != nil:
		return false, fmt.Errorf("%s: cTime: %w", path, err)
	case cTime != ns.CTime:
		return false, fmt.Errorf("%s has cTime %d, the NameNode %d: %w", path, cTime, ns.CTime, ErrNeedsUpgrade)
	}
	return true, nil
}

// Format gives the directory to ns. As under Java, it has the mode of the volume's.
func (d *PoolDir) Format(ns hdfs.Namespace, mode uint32, now time.Time) error {
	if err := vfs.MkdirAll(d.fs, d.root, true); err != nil {
		return err
	}
	if err := d.fs.Chmod(d.root, mode); err != nil {
		return err
	}
	return writeVersion(d.fs, d.root, now, properties{
		"blockpoolID": ns.Pool, "namespaceID": strconv.Itoa(int(ns.NamespaceID)), "cTime": strconv.FormatInt(ns.CTime, 10),
	})
}

func versionPath(dir string) string { return dir + "/current/VERSION" }

// readVersion reads the VERSION file of a volume or a pool. With neither result, dir may be formatted.
func readVersion(fsys vfs.FS, dir string) (properties, error) {
	names, err := vfs.List(fsys, dir)
	if err != nil {
		return nil, err
	}
	for _, name := range []string{"previous.tmp", "removed.tmp", "finalized.tmp"} {
		if slices.Contains(names, name) {
			return nil, fmt.Errorf("%s/%s is left from an unfinished upgrade or rollback: %w", dir, name, ErrNeedsUpgrade)
		}
	}
	path := versionPath(dir)
	content, err := vfs.ReadFile(fsys, path, maxVersionFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		held, err := vfs.List(fsys, dir+"/current")
		if err == nil && (len(held) > 0 || slices.Contains(names, "previous")) {
			err = fmt.Errorf("%s is missing, but the directory holds data and will not be formatted", path)
		}
		return nil, err
	}
	if err != nil {
		return nil, err
	}
	props := parseProperties(content)
	switch version, err := strconv.Atoi(props["layoutVersion"]); {
	case err != nil:
		return nil, fmt.Errorf("%s: layoutVersion: %w", path, err)
	case version > Version:
		return nil, fmt.Errorf("%s has layoutVersion %d, older than %d: %w", path, version, Version, ErrNeedsUpgrade)
	case version < Version:
		return nil, fmt.Errorf("%s has layoutVersion %d, newer than the supported %d", path, version, Version)
	}
	return props, nil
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
	if err := fsys.Rename(draft, versionPath(dir)); err != nil {
		return err
	}
	return vfs.SyncDir(fsys, dir+"/current")
}
