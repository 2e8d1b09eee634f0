package store

import (
	"errors"

	"ringnode/internal/store/blockfile"
)

// A sync that has failed is never tried again as it is, since it would succeed: see [blockfile.ErrWriteBack].
// The replica may be a block's last, so it is not given up either. It is copied anew before its next change.

// noteWriteBack remembers the replica if err says that its pages may have missed the disk, and returns err.
func (r replica) noteWriteBack(err error) error {
	if errors.Is(err, blockfile.ErrWriteBack) {
		r.slice.unwritten.Store(r.ID, nil)
		path, _ := r.slice.Paths(r.place())
		_ = blockfile.MarkUnwritten(r.slice.volume.fs, path) // The disk may refuse that too. This process still knows.
	}
	return err
}

func (r replica) unwritten(files *blockfile.Pair) bool {
	_, known := r.slice.unwritten.Load(r.ID)
	return known || files.Unwritten()
}

// openToChange opens a replica for writing, once its files are sure to hold on disk what they show in the cache.
func (p *Pool) openToChange(r replica) (*blockfile.Pair, Tail, error) {
	files, tail, err := r.open(true)
	if err != nil {
		return nil, Tail{}, p.noteFault(r, err)
	}
	if r.unwritten(files) {
		if err := files.Renew(tail); err != nil {
			files.Close()
			return nil, Tail{}, p.noteFault(r, err)
		}
		r.slice.unwritten.Delete(r.ID)
	}
	return files, tail, nil
}
