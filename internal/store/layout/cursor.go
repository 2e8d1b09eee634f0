package layout

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"

	"ringnode/internal/vfs"
)

// Cursor is the content of <pool>/scanner.cursor: how far a scan of the finalized replicas has come.
// Java's reader refuses any field but these.
type Cursor struct {
	LastSavedMs int64 `json:"lastSavedMs"`
	IterStartMs int64 `json:"iterStartMs"`
	Position
	AtEnd bool `json:"atEnd"`
}

// Position is the last block file that a scan has passed. As in Java, scans go by
// the order of names as text, so subdir10 comes before subdir2. The zero value is the start.
type Position struct {
	Dir    string `json:"curFinalizedDir,omitempty"`
	SubDir string `json:"curFinalizedSubDir,omitempty"`
	Entry  string `json:"curEntry,omitempty"`
}

// PositionOf is where a block stands in a scan.
func PositionOf(id int64) Position {
	at := leafPosition(leafOf(id))
	at.Entry = blockName(id)
	return at
}

func leafPosition(leaf int) Position {
	return Position{Dir: subdir(leaf / fanOut)[1:], SubDir: subdir(leaf % fanOut)[1:]}
}

func (p Position) compareDirs(q Position) int {
	return cmp.Or(strings.Compare(p.Dir, q.Dir), strings.Compare(p.SubDir, q.SubDir))
}

// End is past every block file in p's directory.
func (p Position) End() Position {
	p.Entry = "~"
	return p
}

var leavesInScanOrder = sync.OnceValue(func() []Position {
	leaves := make([]Position, leafCount)
	for leaf := range leaves {
		leaves[leaf] = leafPosition(leaf)
	}
	slices.SortFunc(leaves, Position.compareDirs)
	return leaves
})

// BlocksAfter lists, in scan order, the block files after from in the first directory that has any.
// It also returns the directory that it stopped at, whether for those or for an error.
func (d *PoolDir) BlocksAfter(fsys vfs.FS, from Position) (ids []int64, dir Position, err error) {
	leaves := leavesInScanOrder()
	first, _ := slices.BinarySearchFunc(leaves, from, Position.compareDirs)
	for _, dir = range leaves[first:] {
		if dir.compareDirs(from) != 0 {
			from = dir
		} else if from == from.End() {
			continue
		}
		var names []string
		err = fsys.ReadDir(path.Join(d.areas[Finalized], dir.Dir, dir.SubDir), func(e vfs.Entry) {
			if _, _, isMeta, ok := parseName(e.Name); ok && !isMeta && string(e.Name) > from.Entry {
				names = append(names, string(e.Name))
			}
		})
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, dir, err
		}
		slices.Sort(names)
		for _, name := range names {
			if id, _, _, _ := parseName([]byte(name)); leafPosition(leafOf(id)) == dir {
				ids = append(ids, id)
			}
		}
		if len(ids) > 0 {
			break
		}
	}
	return ids, dir, nil
}

func (d *PoolDir) cursorPath() string { return d.root + "/scanner.cursor" }

// ReadCursor returns the cursor that either make of DataNode saved.
func (d *PoolDir) ReadCursor() (Cursor, error) {
	const maxLen = 4096
	text, err := vfs.ReadFile(d.fs, d.cursorPath(), maxLen)
	if err != nil {
		return Cursor{}, err
	}
	var c Cursor
	if err := json.Unmarshal(text, &c); err != nil {
		return Cursor{}, fmt.Errorf("%s: %w", d.cursorPath(), err)
	}
	return c, nil
}

// WriteCursor replaces the saved cursor in one step.
func (d *PoolDir) WriteCursor(c Cursor) error {
	text, err := json.MarshalIndent(c, "", "  ")
	if err != nil {
		return err
	}
	draft := d.cursorPath() + ".tmp"
	if err := vfs.WriteFile(d.fs, draft, text); err != nil {
		return errors.Join(err, vfs.RemoveIfPresent(d.fs, draft))
	}
	return d.fs.Rename(draft, d.cursorPath())
}
