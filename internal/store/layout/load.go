package layout

import (
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// scanWorkers is how many directories of a volume are read at once: enough to keep a cold disk's queue busy.
const scanWorkers = 8

// Inventory is what a pool's directory holds. Lengths are those of the block files.
type Inventory struct {
	Finalized [][]hdfs.Block // By directory.
	RBW       []hdfs.Block
	Bytes     int64               // Of the finalized replicas, meta files included.
	LeftOut   []int64             // Blocks whose files could not be examined or mended.
	Restarts  map[int64]time.Time // Until when the writer of a block may come back.
}

// LoadOptions are the settings of [PoolDir.Load].
type LoadOptions struct {
	ReplicaCacheRoot string // dfs.datanode.replica.cache.root.dir
	// Match reports whether a meta file holds exactly the checksums for a block file's length.
	Match func(blockPath, metaPath string) bool
	Log   *slog.Logger
}

// Load lists the replicas of a formatted directory, having put right what the last process left half done.
func (d *PoolDir) Load(opts LoadOptions) (*Inventory, error) {
	for _, dir := range d.areas {
		if err := vfs.MkdirAll(d.fs, dir, true); err != nil && !vfs.IsFull(err) {
			return nil, err
		}
	}
	if err := errors.Join(d.removeJavaCaches(opts), d.adoptSaved(opts.Log)); err != nil {
		return nil, err
	}
	leaves, err := d.scanFinalized(opts.Log)
	if err != nil {
		return nil, err
	}
	var areas [Tmp + 1]contents
	s := scanner{fs: d.fs, log: opts.Log}
	for _, area := range []Area{RBW, Tmp} {
		if areas[area], err = s.scan(d.areas[area], func(int64) bool { return true }); err != nil {
			return nil, err
		}
	}
	for _, leaf := range leaves {
		areas[Finalized].strays = append(areas[Finalized].strays, leaf.strays...)
		areas[Finalized].leftOut = append(areas[Finalized].leftOut, leaf.leftOut...)
	}
	if err := d.reunite(&areas, opts); err != nil {
		return nil, err
	}
	if err := vfs.Empty(d.fs, d.areas[Tmp]); err != nil {
		return nil, err
	}
	inventory := &Inventory{RBW: areas[RBW].replicas, LeftOut: slices.Concat(areas[RBW].leftOut, areas[Finalized].leftOut)}
	for _, leaf := range append(leaves, areas[Finalized]) {
		inventory.Finalized = append(inventory.Finalized, leaf.replicas)
		inventory.Bytes += leaf.bytes
	}
	inventory.Restarts, err = d.takeRestartFiles()
	return inventory, err
}

func (d *PoolDir) scanFinalized(log *slog.Logger) ([]contents, error) {
	leaves, err := leavesUnder(d.fs, d.areas[Finalized])
	if err != nil {
		return nil, err
	}
	found := make([]contents, len(leaves))
	var scanners [scanWorkers]scanner
	return found, inParallel(len(leaves), func(worker, i int) (err error) {
		s, leaf := &scanners[worker], leaves[i]
		s.fs, s.log = d.fs, log
		found[i], err = s.scan(d.areas[Finalized]+leafPath(leaf), func(id int64) bool { return leafOf(id) == leaf })
		return err
	})
}

// inParallel shares n jobs among scanWorkers workers, each of which stops at its first failure.
func inParallel(n int, do func(worker, job int) error) error {
	var failures [scanWorkers]error
	var taken atomic.Int32
	var workers sync.WaitGroup
	for w := range min(scanWorkers, n) {
		workers.Go(func() {
			for i := int(taken.Add(1)) - 1; i < n; i = int(taken.Add(1)) - 1 {
				if failures[w] = do(w, i); failures[w] != nil {
					return
				}
			}
		})
	}
	workers.Wait()
	return errors.Join(failures[:]...)
}

// removeJavaCaches deletes what a Java DataNode saved at its exit, and would trust at its next start.
func (d *PoolDir) removeJavaCaches(opts LoadOptions) error {
	if opts.ReplicaCacheRoot != "" {
		current, err := d.fs.RealPath(d.current)
		if err == nil {
			err = vfs.RemoveIfPresent(d.fs, filepath.Join(opts.ReplicaCacheRoot, current, "replicas"))
		}
		if err != nil { // Not this volume's fault.
			opts.Log.Warn("cannot delete the Java DataNode's replica cache", "error", err)
		}
	}
	return errors.Join(vfs.RemoveIfPresent(d.fs, d.current+"/replicas"), vfs.RemoveIfPresent(d.fs, d.current+"/dfsUsed"))
}

// adoptSaved moves the copies of replicas in memory to finalized, since the memory may not have lasted.
func (d *PoolDir) adoptSaved(log *slog.Logger) error {
	if exists, err := vfs.Exists(d.fs, d.areaDir(Saved)); !exists {
		return err
	}
	err := mergeTree(d.fs, d.areaDir(Saved), d.areas[Finalized])
	if vfs.IsFull(err) {
		log.Error("leaving out copies of replicas in memory until there is room to move them", "error", err)
		return nil
	}
	if err != nil {
		return err
	}
	return vfs.RemoveAll(d.fs, d.areaDir(Saved))
}

// takeRestartFiles reads and deletes the restart files. One that is garbled counts as expired.
func (d *PoolDir) takeRestartFiles() (map[int64]time.Time, error) {
	names, err := vfs.List(d.fs, d.current)
	if err != nil {
		return nil, err
	}
	deadlines := map[int64]time.Time{}
	for _, name := range names {
		block, hasPrefix := strings.CutPrefix(name, restartPrefix)
		block, hasSuffix := strings.CutSuffix(block, restartSuffix)
		id, _, _, ok := parseName([]byte(block))
		if !hasPrefix || !hasSuffix || !ok {
			continue
		}
		path := d.current + "/" + name
		text, _ := vfs.ReadFile(d.fs, path, 32)
		if millis, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
			deadlines[id] = time.UnixMilli(millis)
		}
		if err := d.fs.Remove(path); err != nil {
			return nil, err
		}
	}
	return deadlines, nil
}
