package layout

import (
	"errors"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// ErrUnformatted says that no DataNode has used a directory yet.
var ErrUnformatted = errors.New("it has no current/VERSION, and so is no DataNode's volume")

// Description is what a volume says of itself, with no NameNode to compare it to.
type Description struct {
	Identity
	State
	Pools []PoolDescription
}

// PoolDescription is what a pool's directory says of itself.
type PoolDescription struct {
	hdfs.Namespace // Only Pool and CTime are set.
	State
	RollingUpgrade bool
	Err            error // Why nothing but its id is known.
}

// State is how far a volume's directory, or a pool's, has come with upgrades.
type State struct {
	Layout      int
	Interrupted bool // An upgrade or a rollback was cut short. The next start settles it.
	HasSnapshot bool // An upgrade has not been finalized.
}

// Describe reads the volume at dir. It changes nothing, and takes no lock.
func Describe(fsys vfs.FS, dir string) (*Description, error) {
	c, state, err := stateOf(fsys, dir)
	if err != nil {
		return nil, err
	}
	d := &Description{State: state}
	if d.Identity, err = c.identity(hdfs.Namespace{ClusterID: c.version.properties["clusterID"]}, false); err != nil {
		return nil, err
	}
	names, err := vfs.List(fsys, filepath.Join(dir, c.current))
	slices.Sort(names)
	for _, name := range names {
		if !strings.HasPrefix(name, "BP-") {
			continue
		}
		if pool := describePool(fsys, filepath.Join(dir, c.current, name)); !errors.Is(pool.Err, ErrUnformatted) {
			d.Pools = append(d.Pools, pool)
		}
	}
	return d, err
}

func describePool(fsys vfs.FS, dir string) (p PoolDescription) {
	p.Pool = filepath.Base(dir)
	var c course
	if c, p.State, p.Err = stateOf(fsys, dir); p.Err == nil {
		p.CTime, p.Err = c.version.cTimeUpTo(hdfs.Namespace{CTime: math.MaxInt64})
	}
	if p.Err == nil {
		p.RollingUpgrade, p.Err = vfs.Exists(fsys, dir+rollingUpgradeMarker)
	}
	return p
}

func stateOf(fsys vfs.FS, dir string) (course, State, error) {
	c, err := plot(fsys, dir, false)
	if err != nil {
		return c, State{}, err
	}
	if c.version == nil {
		return c, State{}, ErrUnformatted
	}
	hasSnapshot, err := vfs.Exists(fsys, dir+"/"+previous)
	return c, State{c.version.layout, len(c.steps) > 0, hasSnapshot}, errors.Join(err, c.version.wantKnownLayout())
}

// CheckAccess fails unless the process may use each of the pool's directories that exists.
func (d *PoolDir) CheckAccess() error {
	dirs := append([]string{d.root, d.current}, d.areas[:]...)
	for a := range fanOut {
		dirs = append(dirs, d.areas[Finalized]+subdir(a))
	}
	for leaf := range leafCount {
		dirs = append(dirs, d.areas[Finalized]+leafPath(leaf))
	}
	for _, dir := range dirs {
		if err := d.fs.Access(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
