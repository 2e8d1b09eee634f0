package layout

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"ringnode/internal/vfs"
)

// Sighting is what a listing of one directory showed of a block. It may be out of date at once.
type Sighting struct {
	ID        int64
	Dir       string
	Length    int64   // Of the block file; -1 if there is none.
	GenStamps []int64 // Of the meta files, the newest first.
	Odd       bool    // Some file is not a plain one, or could not be examined.
	Misplaced bool    // Dir is not the directory that the block belongs in.
}

// Surveyor receives what [PoolDir.Survey] finds.
type Surveyor interface {
	// Sighted must not keep GenStamps. An error ends the survey.
	Sighted(Sighting) error
	// Listed follows the sightings in each directory, and says why there were none if it could not be read.
	// The error that it returns ends the survey.
	Listed(failure error) error
}

// maxSurveyDepth leaves room for a tree that was copied into a leaf by mistake, and ends a loop of links.
const maxSurveyDepth = 4

// Survey goes through an area and changes nothing. It holds one directory's names at a time.
func (d *PoolDir) Survey(fsys vfs.FS, area Area, to Surveyor) error {
	s := survey{PoolDir: d, area: area, fs: fsys, to: to}
	return s.descend(d.areaDir(area), 0)
}

type survey struct {
	*PoolDir
	area      Area
	fs        vfs.FS
	to        Surveyor
	files     []surveyed
	genStamps []int64
}

type surveyed struct {
	id, genStamp, size int64
	isMeta, odd        bool
}

func (s *survey) descend(dir string, depth int) error {
	var subdirs []string
	s.files = s.files[:0]
	failure := s.fs.ReadDir(dir, func(e vfs.Entry) {
		if id, genStamp, isMeta, ok := parseName(e.Name); ok {
			s.files = append(s.files, surveyed{id, genStamp, e.Size, isMeta, e.IsDir || e.Irregular || e.Err != nil})
		} else if e.IsDir && depth < maxSurveyDepth && bytes.HasPrefix(e.Name, []byte("subdir")) {
			subdirs = append(subdirs, dir+"/"+string(e.Name))
		}
	})
	if failure != nil && depth == 0 {
		return failure
	}
	if failure == nil {
		if err := s.tell(dir); err != nil {
			return err
		}
	}
	if err := s.to.Listed(failure); err != nil {
		return err
	}
	for _, subdir := range subdirs {
		if err := s.descend(subdir, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) tell(dir string) error {
	slices.SortFunc(s.files, func(a, b surveyed) int {
		return cmp.Or(cmp.Compare(a.id, b.id), cmp.Compare(b.genStamp, a.genStamp))
	})
	home := -1 // The leaf that dir is, once a block has shown it.
	for rest := s.files; len(rest) > 0; {
		seen := Sighting{ID: rest[0].id, Dir: dir, Length: -1, GenStamps: s.genStamps[:0]}
		for ; len(rest) > 0 && rest[0].id == seen.ID; rest = rest[1:] {
			if seen.Odd = seen.Odd || rest[0].odd; rest[0].isMeta {
				seen.GenStamps = append(seen.GenStamps, rest[0].genStamp)
			} else {
				seen.Length = rest[0].size
			}
		}
		s.genStamps = seen.GenStamps
		if leaf := leafOf(seen.ID); leaf == home || dir == s.dirOf(Place{Area: s.area, ID: seen.ID}) {
			home = leaf
		} else {
			seen.Misplaced = true
		}
		if err := s.to.Sighted(seen); err != nil {
			return err
		}
	}
	return nil
}

// CheckFinalized fails unless finalized is there. Without it, a file that cannot be found may be on a disk that is away.
func (d *PoolDir) CheckFinalized() error {
	_, err := d.fs.Stat(d.areas[Finalized] + "/.")
	return err
}

// PathsIn returns the paths that a replica's files have in dir, whatever its area.
func PathsIn(dir string, p Place) (block, meta string) {
	return dir + "/" + blockName(p.ID), dir + "/" + metaName(p.ID, p.GenStamp)
}

// Link gives two files on the same file system the names of a replica at p. It overwrites nothing, and leaves nothing if it fails.
func (d *PoolDir) Link(block, meta string, p Place) error {
	newBlock, newMeta := d.Paths(p)
	err := d.fs.Link(meta, newMeta)
	if p.Area == Finalized && errors.Is(err, fs.ErrNotExist) {
		d.rooted[leafOf(p.ID)].Store(false)
		if err = vfs.MkdirAll(d.fs, filepath.Dir(newMeta), false); err == nil {
			err = d.fs.Link(meta, newMeta)
		}
	}
	if err != nil {
		return err
	}
	if err := d.fs.Link(block, newBlock); err != nil {
		return errors.Join(err, d.fs.Remove(newMeta))
	}
	return nil
}
