package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/human"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// Namespaces are what the NameNodes have said of themselves.
type Namespaces struct {
	Known    []hdfs.Namespace
	Complete bool // Every nameservice has answered.
}

// Volumes checks the data directories, all at once. One whose disk has not answered when ctx ends has failed.
func (r *Report) Volumes(ctx context.Context, cfg *config.DataNode, volumes []config.Volume, namespaces Namespaces) {
	results := make([]chan *volumeCheck, len(volumes))
	for i, v := range volumes {
		results[i] = make(chan *volumeCheck, 1)
		go func() {
			check := &volumeCheck{Check: NewReport().Check(""), Volume: v, cfg: cfg, namespaces: namespaces, user: os.Geteuid()}
			check.run()
			results[i] <- check
		}()
	}
	var checks []*volumeCheck
	failed := 0
	for i, result := range results {
		check := await(ctx, result, volumes[i])
		check.compareWith(checks)
		if checks = append(checks, check); !check.report.Ready {
			failed++
		}
	}

	tolerated := cfg.Storage.FailedVolumesTolerated
	starts := failed < len(volumes) && (failed <= tolerated || tolerated < 0)
	for _, check := range checks {
		for _, f := range check.report.Findings {
			if f.Status == Error && starts {
				f.Status, f.Advice = Warning, f.Advice+" Or go without this volume: dfs.datanode.failed.volumes.tolerated allows it."
			}
			r.Check("volumes").add(f.Status, check.Dir+": "+f.Message, f.Advice)
		}
	}
}

func await(ctx context.Context, result chan *volumeCheck, v config.Volume) *volumeCheck {
	select {
	case check := <-result:
		return check
	case <-ctx.Done():
	}
	if len(result) > 0 { // It was in time, and another volume was not.
		return <-result
	}
	hung := &volumeCheck{Check: NewReport().Check(""), Volume: v}
	hung.Fail("its disk does not answer", "Look in the kernel's log, and replace the disk or take it out of dfs.datanode.data.dir.")
	return hung
}

// volumeCheck has a report of its own, since whether a volume's fault stops the node depends on the others.
type volumeCheck struct {
	Check
	config.Volume
	cfg        *config.DataNode
	namespaces Namespaces
	user       int
	identity   layout.Identity
}

const adviceUnformatted = "If it should hold replicas, mount its disk or mend dfs.datanode.data.dir first."

func (v *volumeCheck) run() {
	info, err := os.Stat(v.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		v.checkMissing()
	case err != nil:
		v.Fail(err.Error(), "Run doctor as the DataNode's user. If you did, mend the path or its disk.")
	case !info.IsDir():
		v.Fail("it is not a directory", "Mend dfs.datanode.data.dir.")
	case v.checkOwner(info):
		v.checkContents()
		v.checkSpace()
	}
}

func (v *volumeCheck) checkMissing() {
	parent := v.Dir
	for _, err := os.Lstat(parent); errors.Is(err, fs.ErrNotExist); _, err = os.Lstat(parent) {
		parent = filepath.Dir(parent)
	}
	if err := (vfs.OS{}).Access(parent); err != nil {
		v.Fail(fmt.Sprintf("it does not exist, and cannot be made: %v", err), "Make it, for the DataNode's user. "+adviceUnformatted)
		return
	}
	v.Warn("it does not exist, and will be made and formatted", adviceUnformatted)
}

// checkOwner reports whether the directory can be looked into.
func (v *volumeCheck) checkOwner(info fs.FileInfo) bool {
	owner, mode, wanted := int(info.Sys().(*syscall.Stat_t).Uid), info.Mode()&(fs.ModePerm|fs.ModeSticky), v.cfg.Storage.DirMode.Perm()
	whose := fmt.Sprintf("it belongs to %s, and this is %s", userName(owner), userName(v.user))
	asOwner := fmt.Sprintf("Run doctor and ringnode as %s, or give the directory to the DataNode's user with chown -R.", userName(owner))
	switch err := (vfs.OS{}).Access(v.Dir); {
	case errors.Is(err, unix.EROFS):
		v.Fail("its file system is mounted read-only", "Look in the kernel's log for why, and mount it for writing.")
		return false
	case err != nil && owner == v.user && mode != wanted:
		v.Warn(fmt.Sprintf("its mode, %03o, keeps doctor out; a start would set it to %03o", mode.Perm(), wanted), fmt.Sprintf("Run chmod %03o on it, and doctor again.", wanted))
		return false
	case err != nil:
		v.Fail(fmt.Sprintf("%v; %s", err, whose), asOwner)
		return false
	case owner != v.user && v.user != 0 && mode != wanted:
		v.Fail(fmt.Sprintf("its mode cannot be set to %03o (dfs.datanode.data.dir.perm): %s", wanted, whose), asOwner)
	case owner != v.user:
		v.Warn(whose+"; its owner could not write the replicas that this user makes, which bars the way back", asOwner)
	case mode != wanted:
		v.OK("its mode will change from %03o to %03o (dfs.datanode.data.dir.perm), as under Java", mode.Perm(), wanted)
	}
	return true
}

func userName(id int) string {
	if u, err := user.LookupId(strconv.Itoa(id)); err == nil {
		return u.Username
	}
	return "user " + strconv.Itoa(id)
}

const adviceChown = "Give all that is in the volume to the DataNode's user, with chown -R."

func (v *volumeCheck) checkContents() {
	lock := filepath.Join(v.Dir, layout.LockName)
	if err := unix.Faccessat(unix.AT_FDCWD, lock, unix.R_OK|unix.W_OK, unix.AT_EACCESS); err != nil && !errors.Is(err, fs.ErrNotExist) {
		v.Fail(fmt.Sprintf("%s: %v", layout.LockName, err), adviceChown)
	}
	d, err := layout.Describe(vfs.OS{}, v.Dir)
	if errors.Is(err, layout.ErrUnformatted) {
		v.Warn("no DataNode has used it, and it will be formatted", adviceUnformatted)
		return
	}
	if err != nil {
		v.failWith(err)
		return
	}
	v.identity = d.Identity
	use := "not in use"
	if holder, held := layout.InUse(v.Dir); held {
		use = "in use by the running DataNode, " + holder
	}
	v.OK("%v, layout %d, cluster %s, %s; %s", v.Type, d.Layout, d.ClusterID, human.Count(len(d.Pools), "block pool"), use)
	v.checkUpgrade("the volume", d.State)
	for _, ns := range v.namespaces.Known {
		if _, err := layout.Inspect(vfs.OS{}, v.Dir, ns, layout.Rollback{}); err != nil {
			v.Fail(err.Error(), "Make sure that the configuration names this volume's own NameNodes. Do not edit VERSION files.")
			return
		}
	}
	for _, pool := range d.Pools {
		v.checkPool(pool)
	}
}

func (v *volumeCheck) failWith(err error) {
	if errors.Is(err, fs.ErrPermission) {
		v.Fail(err.Error(), adviceChown)
	} else {
		v.Fail(err.Error(), "See whether the Java DataNode can start on it. If it is no volume of this node, take it out of dfs.datanode.data.dir.")
	}
}

func (v *volumeCheck) checkPool(pool layout.PoolDescription) {
	i := slices.IndexFunc(v.namespaces.Known, func(ns hdfs.Namespace) bool { return ns.Pool == pool.Pool })
	if i < 0 && v.namespaces.Complete {
		v.Warn("no NameNode in the configuration has block pool "+pool.Pool+", so its replicas will not be served",
			"Add its nameservice. If that is gone for good, hdfs dfsadmin -deleteBlockPool frees the space.")
		return
	}
	if pool.Err == nil {
		pool.Err = layout.NewPoolDir(vfs.OS{}, v.Dir, pool.Pool).CheckAccess()
	}
	if pool.Err != nil {
		v.failWith(pool.Err)
		return
	}
	v.checkUpgrade(pool.Pool, pool.State)
	if pool.RollingUpgrade {
		v.Warn("a rolling upgrade of "+pool.Pool+" is in progress", "ringnode would carry it on, but change one thing at a time: finalize it first.")
	}
	if i >= 0 && pool.CTime < v.namespaces.Known[i].CTime {
		v.Warn("the NameNode of "+pool.Pool+" has been upgraded, and this volume has not", adviceUpgrade)
	}
}

const adviceUpgrade = "ringnode would see to that at its start, but change one thing at a time: let the Java DataNode do it first."

func (v *volumeCheck) checkUpgrade(what string, s layout.State) {
	switch {
	case s.Interrupted:
		v.Warn("an upgrade or a rollback of "+what+" was cut short, or is running now", adviceUpgrade)
	case s.Layout != layout.Version:
		v.Warn(fmt.Sprintf("%s has layout %d, and must be upgraded to %d", what, s.Layout, layout.Version), adviceUpgrade)
	case s.HasSnapshot:
		v.Warn("an upgrade of "+what+" has not been finalized", "ringnode keeps its snapshot, but change one thing at a time: run hdfs dfsadmin -finalizeUpgrade first.")
	}
}

func (v *volumeCheck) checkSpace() {
	const advice = "It would serve what it has, and take no new replicas. Free some space, or run the balancer."
	space, err := vfs.OS{}.Space(v.Dir)
	needed := v.cfg.Transfer.BlockSize + v.cfg.Storage.Choosing.AdditionalSpace
	switch reserved := v.Reserved.Of(space.Total); {
	case err != nil:
		v.failWith(err)
	case space.NoInodes:
		v.Warn("its file system is out of inodes", advice)
	case space.Available < needed:
		v.Warn(fmt.Sprintf("%s is free, and a new replica needs %s", human.Bytes(space.Available), human.Bytes(needed)), advice)
	case space.Total-reserved < needed:
		v.Warn(fmt.Sprintf("%s of its disk's %s is reserved for others", human.Bytes(reserved), human.Bytes(space.Total)), "Lower dfs.datanode.du.reserved, or it takes no new replicas.")
	default:
		v.OK("%s of %s free", human.Bytes(space.Available), human.Bytes(space.Total))
	}
}

// compareWith finds a copy of an earlier volume, or another DataNode's volume.
func (v *volumeCheck) compareWith(earlier []*volumeCheck) {
	for _, other := range earlier {
		switch mine, theirs := v.identity, other.identity; {
		case !v.report.Ready || !other.report.Ready:
		case mine.StorageID != "" && mine.StorageID == theirs.StorageID:
			v.Fail(fmt.Sprintf("its storageID, %s, is that of %s too", mine.StorageID, other.Dir), "One is a copy of the other, or a link to it: list only one.")
		case mine.DatanodeUUID != "" && theirs.DatanodeUUID != "" && mine.DatanodeUUID != theirs.DatanodeUUID:
			v.Fail(fmt.Sprintf("it is a volume of DataNode %s, and %s one of %s", mine.DatanodeUUID, other.Dir, theirs.DatanodeUUID), "List only the volumes of one DataNode.")
		}
	}
}
