package verify

import (
	"errors"
	"io/fs"

	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// replica is the files of a block as a listing showed them. Two listings of files that have not changed give equal ones.
type replica struct {
	volume     string
	pool       *layout.PoolDescription
	dir        string // Of the block file, or else of the meta file.
	metaDir    string // Empty if there is no meta file.
	place      layout.Place
	length     int64 // Of the block file; -1 if there is none.
	unfinished bool  // Its writer had not finished, so its files may end anywhere.
	misplaced  bool
	odd        bool   // A file is not a plain one.
	unlisted   string // Why dir could not be read. Then this stands for all that is in it.
}

func (r *replica) paths() (block, meta string) {
	block, _ = layout.PathsIn(r.dir, r.place)
	_, meta = layout.PathsIn(r.metaDir, r.place)
	return block, meta
}

// listReplicas leaves out what the next start deletes anyway: copies on their way in, and the first file of a new replica.
func listReplicas(fsys vfs.FS, volume string, pools []layout.PoolDescription) (all []replica) {
	for i := range pools {
		l := lister{volume: volume, pool: &pools[i], dir: layout.NewPoolDir(fsys, volume, pools[i].Pool)}
		for _, l.area = range []layout.Area{layout.Finalized, layout.RBW, layout.Saved, layout.Tmp} {
			if err := l.dir.Survey(fsys, l.area, &l); l.area == layout.Finalized || !errors.Is(err, fs.ErrNotExist) {
				_ = l.Listed(err) // It never fails.
			}
		}
		for _, r := range append(l.whole, l.reunited()...) {
			justBegun := r.unfinished && (r.length < 0 || r.length == 0 && r.metaDir == "")
			if r.place.Area != layout.Tmp && !justBegun {
				all = append(all, r)
			}
		}
	}
	return all
}

// lister is the [layout.Surveyor] of one pool.
type lister struct {
	volume string
	pool   *layout.PoolDescription
	dir    *layout.PoolDir
	area   layout.Area
	whole  []replica
	strays []replica // Block files without a meta file, and the reverse.
}

func (l *lister) Sighted(s layout.Sighting) error {
	r := replica{
		volume: l.volume, pool: l.pool, dir: s.Dir, place: layout.Place{Area: l.area, ID: s.ID}, length: s.Length, odd: s.Odd,
		unfinished: l.area != layout.Finalized,
		misplaced:  s.Misplaced && l.pool.Layout == layout.Version, // The layout before had other directories.
	}
	if len(s.GenStamps) == 0 {
		l.strays = append(l.strays, r)
	}
	for _, genStamp := range s.GenStamps {
		if r.place.GenStamp, r.metaDir = genStamp, s.Dir; r.length < 0 {
			l.strays = append(l.strays, r)
		} else {
			l.whole = append(l.whole, r)
		}
		r.length = -1 // The block file goes with the newest alone.
	}
	return nil
}

func (l *lister) Listed(failure error) error {
	if failure != nil {
		r := replica{pool: l.pool, place: layout.Place{Area: l.area}, unlisted: failure.Error()}
		if pathErr, ok := errors.AsType[*fs.PathError](failure); ok {
			r.dir = pathErr.Path
		}
		l.whole = append(l.whole, r)
	}
	return nil
}

// reunited pairs the files that a kill caught between two areas, as the next start will.
func (l *lister) reunited() (all []replica) {
	metas := map[int64]*replica{}
	for i := range l.strays {
		if r := &l.strays[i]; r.length < 0 && !r.misplaced && (metas[r.place.ID] == nil || r.place.GenStamp > metas[r.place.ID].place.GenStamp) {
			metas[r.place.ID] = r
		}
	}
	paired := map[*replica]bool{}
	for i := range l.strays {
		r := &l.strays[i]
		if meta := metas[r.place.ID]; r.length >= 0 && !r.misplaced && meta != nil && !paired[meta] {
			paired[meta] = true
			r.place, r.metaDir, r.odd, r.unfinished = meta.place, meta.metaDir, r.odd || meta.odd, true
		}
	}
	for i := range l.strays {
		if !paired[&l.strays[i]] {
			all = append(all, l.strays[i])
		}
	}
	return all
}
