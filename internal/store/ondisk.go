package store

import (
	"errors"
	"io/fs"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// onDisk is what a slice's finalized directory holds of a block, and the replica that this would make.
type onDisk struct {
	replica
	inodes
}

// inodes are zero for a file that is not there.
type inodes struct{ block, meta vfs.Inode }

// look examines a block's file, and the meta file of the first of genStamps that has one.
func (s *poolSlice) look(id int64, genStamps ...int64) (found onDisk, err error) {
	examine := func(path string) (vfs.Inode, error) {
		inode, err := vfs.Examine(s.volume.fs, path)
		if errors.Is(err, fs.ErrNotExist) {
			return vfs.Inode{}, nil
		}
		return inode, err
	}
	found.replica = replica{Block: hdfs.Block{ID: id}, state: hdfs.Finalized, slice: s}
	at := found.place()
	block, _ := s.Paths(at)
	if found.block, err = examine(block); err != nil {
		return onDisk{}, err
	}
	found.NumBytes = found.block.Size
	for _, at.GenStamp = range genStamps {
		_, meta := s.Paths(at)
		if found.meta, err = examine(meta); err != nil {
			return onDisk{}, err
		}
		if found.hasMeta() {
			found.GenStamp = at.GenStamp
			break
		}
	}
	return found, nil
}

func (i inodes) hasBlock() bool { return i.block != vfs.Inode{} }

func (i inodes) hasMeta() bool { return i.meta != vfs.Inode{} }

func (i inodes) odd() bool { return i.hasBlock() && !i.block.Regular || i.hasMeta() && !i.meta.Regular }

// whole reports whether the files fit each other, as those that someone is still copying in do not.
func (d onDisk) whole() bool { return d.block.Regular && d.meta.Regular && d.looksWhole() }

// maxDoubts bounds what a comparison remembers for the next, at some 8 MB. Further blocks wait until these are settled.
const maxDoubts = 1 << 16

// doubts are the files that a comparison would have acted on, had it been sure that nobody was at work on them.
type doubts map[int64]inodes

// settled reports whether the last comparison found these very files, unchanged. If not, the next one will know.
func (c *comparison) settled(found onDisk) bool {
	if earlier, ok := c.earlier[found.ID]; ok && earlier == found.inodes {
		return true
	}
	c.Deferred++
	if len(c.doubts) < maxDoubts {
		c.doubts[found.ID] = found.inodes
	}
	return false
}
