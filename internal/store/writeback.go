package store

import (
	"errors"

	"ringnode/internal/store/blockfile"
)

// A sync that has failed is never tried again as it is, since it would succeed: see [blockfile.ErrWriteBack].
// The replica may be a block's last, so it is not given up either. It is written anew before its next change.

// noteWriteBack remembers a replica whose pages err says may have missed the disk, and returns err.
func (s *poolSlice) noteWriteBack(id int64, err error) error {
	if errors.Is(err, blockfile.ErrWriteBack) {
		s.unwritten.Store(id, nil)
	}
	return err
}

// openToChange opens a replica for writing, once its files are sure to hold on disk what they show in the cache.
func (p *Pool) openToChange(r replica) (*blockfile.Pair, Tail, error) {
	files, tail, err := r.open(true)
	if err != nil {
		return nil, Tail{}, p.noteFault(r, err)
	}
	if _, unwritten := r.slice.unwritten.Load(r.ID); !unwritten {
		return files, tail, nil
	}
	if err = files.Rewrite(); err == nil {
		err = files.Persist()
	}
	if err == nil { // The cache may have dropped some of the pages meanwhile.
		err = p.readThrough(files, tail)
	}
	if err != nil {
		files.Close()
		return nil, Tail{}, p.noteFault(r, err)
	}
	r.slice.unwritten.Delete(r.ID)
	return files, tail, nil
}
