package layout

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strings"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// file is a block file or a meta file in a directory.
type file struct {
	id, genStamp, size int64
	isMeta             bool
	unreadable         bool
}

func (f file) name() string {
	if f.isMeta {
		return metaName(f.id, f.genStamp)
	}
	return blockName(f.id)
}

// contents is what one directory holds.
type contents struct {
	replicas []hdfs.Block
	bytes    int64  // Of the files of replicas.
	strays   []file // Block files without a meta file, and the reverse.
	leftOut  []int64
}

// scanner reads directories, one at a time, and reuses its memory.
type scanner struct {
	fs    vfs.FS
	log   *slog.Logger
	files []file
}

// scan pairs the files in dir. It passes over blocks that do not belong there.
func (s *scanner) scan(dir string, belongs func(id int64) bool) (contents, error) {
	unlinked, err := s.list(dir, belongs)
	if err == nil && len(unlinked) > 0 {
		if err = s.settleUnlinked(dir, unlinked); err == nil {
			_, err = s.list(dir, belongs)
		}
	}
	if err != nil {
		return contents{}, err
	}
	// Each block file comes right before its meta files, the newest first.
	slices.SortFunc(s.files, func(a, b file) int {
		switch {
		case a.id != b.id:
			return cmp.Compare(a.id, b.id)
		case !a.isMeta:
			return -1
		case !b.isMeta:
			return 1
		}
		return cmp.Compare(b.genStamp, a.genStamp)
	})
	c := contents{replicas: make([]hdfs.Block, 0, len(s.files)/2)}
	for rest := s.files; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].id == rest[0].id {
			n++
		}
		switch first := rest[0]; {
		case first.unreadable: // Its length is unknown, and a wrong one would get it deleted.
			c.leftOut = append(c.leftOut, first.id)
		case first.isMeta || n == 1:
			c.strays = append(c.strays, first)
		default:
			c.add(first, rest[1])
		}
		rest = rest[n:]
	}
	return c, nil
}

func (c *contents) add(block, meta file) {
	c.replicas = append(c.replicas, hdfs.Block{ID: block.id, GenStamp: meta.genStamp, NumBytes: block.size})
	c.bytes += block.size + meta.size
}

// list fills s.files, and returns the names of the copies that were made to break hard links.
func (s *scanner) list(dir string, belongs func(id int64) bool) (unlinked []string, err error) {
	s.files = s.files[:0]
	err = s.fs.ReadDir(dir, func(e vfs.Entry) {
		name, isCopy := bytes.CutSuffix(e.Name, []byte(UnlinkedSuffix))
		id, genStamp, isMeta, ok := parseName(name)
		switch {
		case !ok || e.IsDir:
		case isCopy:
			unlinked = append(unlinked, string(e.Name))
		case !belongs(id):
			s.log.Warn("ignoring a file in the wrong directory", "dir", dir, "file", string(e.Name))
		default:
			if e.Err != nil {
				s.log.Error("cannot examine a replica's file", "dir", dir, "error", e.Err)
			}
			s.files = append(s.files, file{id, genStamp, e.Size, isMeta, e.Err != nil})
		}
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return unlinked, err
}

// settleUnlinked deletes each copy whose original is still there, and lets the others take its place.
func (s *scanner) settleUnlinked(dir string, copies []string) error {
	for _, name := range copies {
		path := dir + "/" + name
		original := strings.TrimSuffix(path, UnlinkedSuffix)
		exists, err := vfs.Exists(s.fs, original)
		switch {
		case err != nil:
		case exists:
			err = s.fs.Remove(path)
		default:
			err = s.fs.Rename(path, original)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// leavesUnder lists the directories two levels below dir that blocks hash to.
func leavesUnder(fsys vfs.FS, dir string) ([]int, error) {
	upper, err := vfs.List(fsys, dir)
	if err != nil {
		return nil, err
	}
	var leaves []int
	for a := range fanOut {
		if !slices.Contains(upper, subdir(a)[1:]) {
			continue
		}
		lower, err := vfs.List(fsys, dir+subdir(a))
		if err != nil {
			return nil, err
		}
		for b := range fanOut {
			if slices.Contains(lower, subdir(b)[1:]) {
				leaves = append(leaves, a*fanOut+b)
			}
		}
	}
	return leaves, nil
}
