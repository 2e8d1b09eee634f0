package layout

import (
	"fmt"
	"log/slog"
	"slices"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// supersedes is Hadoop's rule for two replicas of one block: the newer, then the longer.
func supersedes(a, b hdfs.Block) bool {
	return a.GenStamp > b.GenStamp || a.GenStamp == b.GenStamp && a.NumBytes > b.NumBytes
}

// contentsOf is for callers that move or drop files by what they find, and so cannot pass over any.
func contentsOf(fsys vfs.FS, dir string) (contents, error) {
	s := scanner{fs: fsys, log: slog.New(slog.DiscardHandler)}
	found, err := s.scan(dir, func(int64) bool { return true })
	if err == nil && len(found.leftOut) > 0 {
		err = fmt.Errorf("cannot examine %s/%s", dir, blockName(found.leftOut[0]))
	}
	return found, err
}

// mergeTree moves the replicas under from to the same directories under to.
// It leaves those of which to has one that is as good. It can be cut short and run again.
func mergeTree(fsys vfs.FS, from, to string) error {
	dirs, err := subdirsOf(fsys, from)
	if err != nil {
		return err
	}
	return inParallel(len(dirs), func(_, i int) error { return mergeDir(fsys, from+dirs[i], to+dirs[i]) })
}

func mergeDir(fsys vfs.FS, from, to string) error {
	incoming, err := contentsOf(fsys, from)
	if err != nil || len(incoming.replicas)+len(incoming.strays) == 0 {
		return err
	}
	if err := vfs.MkdirAll(fsys, to, true); err != nil {
		return err
	}
	present, err := contentsOf(fsys, to)
	if err != nil {
		return err
	}
	rivals, beaten := map[int64]hdfs.Block{}, map[int64]bool{}
	for _, b := range present.replicas {
		rivals[b.ID] = b
	}
	var names []string
	for _, b := range incoming.replicas {
		if rival, ok := rivals[b.ID]; !ok || supersedes(b, rival) {
			beaten[b.ID] = true
			// The meta file goes first: alone, the block file would load as a replica that the NameNode has deleted.
			names = append(names, metaName(b.ID, b.GenStamp), blockName(b.ID))
		}
	}
	for _, f := range incoming.strays { // Its partner may have gone ahead.
		if _, ok := rivals[f.id]; !ok {
			names = append(names, f.name())
		}
	}
	if err := removeBlocks(fsys, to, beaten); err != nil {
		return err
	}
	if len(present.replicas)+len(present.strays) > 0 { // Or a power cut could pair a beaten file with one that comes.
		if err := vfs.SyncDir(fsys, to); err != nil {
			return err
		}
	}
	for _, name := range names {
		if err := fsys.Rename(from+"/"+name, to+"/"+name); err != nil {
			return err
		}
	}
	return vfs.SyncDir(fsys, to)
}

// removeBlocks deletes the files that dir has of some blocks, whatever their generation stamps.
func removeBlocks(fsys vfs.FS, dir string, ids map[int64]bool) error {
	names, err := vfs.List(fsys, dir)
	if err != nil {
		return err
	}
	slices.Sort(names) // Block files before their meta files, as in [PoolDir.Remove].
	for _, name := range names {
		if id, _, _, ok := parseName([]byte(name)); ok && ids[id] {
			if err := vfs.RemoveIfPresent(fsys, dir+"/"+name); err != nil {
				return err
			}
		}
	}
	return nil
}
