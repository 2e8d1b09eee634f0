package store

import (
	"errors"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs"
)

// The steps that appends and recoveries have in common. Each needs the block's
// transition lock, and leaves the map true to the disk whether or not it fails.

// relocate renames r's files to suit next, and commits that. It may have moved them and still fail, to sync.
func (p *Pool) relocate(t transition, r, next replica, durable bool) (moved bool, err error) {
	if err := r.slice.Rename(r.place(), next.place()); err != nil {
		return false, err
	}
	if durable {
		err = r.slice.SyncRename(r.place(), next.place())
	}
	p.commit(t, next)
	return true, err
}

// openAt opens a replica for writing, and returns the tail that it would have
// if it were cut to length. It has verified that tail's chunk, and changed nothing.
func (p *Pool) openAt(r replica, length int64) (*blockfile.Pair, Tail, error) {
	files, tail, err := p.openToChange(r)
	if err != nil {
		return nil, Tail{}, err
	}
	if tail, err = files.TailAt(length, tail); err != nil {
		files.Close()
		return nil, Tail{}, p.noteFault(r, err)
	}
	return files, tail, nil
}

// shorten commits next, which is r in rbw, at tail, and then cuts the files.
// In that order the map never promises a byte that the files have lost.
func (p *Pool) shorten(t transition, r, next replica, files *blockfile.Pair, tail Tail) (replica, error) {
	if err := files.Unshare(); err != nil {
		return r, err
	}
	next.NumBytes, next.tailCRC, next.acked = tail.Length, tail.CRC, min(next.acked, tail.Length)
	_, metaBefore := files.Sizes()
	// Only in rbw does a start mend files that a kill left half cut.
	moved, err := p.relocate(t, r, next, next.synced && r.place() != next.place())
	if moved {
		r.slice.charge(tail.Length - r.NumBytes + blockfile.MetaLen(files.Checksum, tail.Length) - metaBefore)
	}
	if err != nil {
		return next, err
	}
	return next, next.cut(files, tail)
}

// cut makes the files of an unfinished replica end at tail.
func (r replica) cut(files *blockfile.Pair, tail Tail) error {
	if r.synced && !files.EndsAt(tail) { // The sync that followed their move to rbw may have failed.
		if err := r.slice.SyncNames(r.place()); err != nil {
			return err
		}
	}
	return r.noteWriteBack(files.Cut(tail, r.synced))
}

// complete finalizes a replica that has no writer, under genStamp.
func (p *Pool) complete(t transition, r replica, genStamp int64) (replica, error) {
	files, tail, err := p.openToChange(r)
	if err != nil {
		return r, err
	}
	defer files.Close()
	done := r.finalizedAs(genStamp)
	if r.place().Area != done.place().Area {
		if err = r.cut(files, tail); err == nil && r.underlying() == hdfs.RWR {
			err = renewInherited(files, tail)
		}
		if err == nil { // Its new name is about to be durable, and vouches for all of it.
			err = r.noteWriteBack(files.Persist())
		}
		if err != nil {
			return r, err
		}
	}
	// Under its old generation stamp, after a power cut, the NameNode would have the replica deleted.
	_, err = p.relocate(t, r, done, true)
	return done, err
}

// renewInherited copies the files of a replica that the last process left open, since that may have died between a
// failed sync and its mark. It is only a precaution, so neither a full disk nor a torn replica fails the recovery.
func renewInherited(files *blockfile.Pair, tail Tail) error {
	if err := files.Renew(tail); !vfs.IsShortage(err) && !errors.Is(err, ErrCorrupt) {
		return err
	}
	return nil
}
