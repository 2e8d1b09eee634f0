package blockfile

import (
	"errors"
	"fmt"

	"ringnode/internal/vfs"
)

// ErrWriteBack says that pages of the files may have missed the disk. Linux tells of that once, and then holds the
// pages for clean: they can still be read, and the next sync succeeds, through any descriptor, without writing them.
var ErrWriteBack = errors.New("write-back failed")

// Persist is [Pair.Sync] for files that are kept if it fails.
func (p *Pair) Persist() error {
	if err := p.Sync(); err != nil {
		return fmt.Errorf("%w: %w", ErrWriteBack, err)
	}
	return nil
}

// CloseWritten closes files that have been written to. NFS and FUSE may tell of a failed write only now.
func (p *Pair) CloseWritten() error {
	if err := errors.Join(p.Data.Close(), p.Meta.Close()); err != nil {
		return fmt.Errorf("%w: %w", ErrWriteBack, err)
	}
	return nil
}

// The mark of a failed write-back is a mode that nobody gives a file by chance: others may execute it, and its owner
// may not. It takes no room on a disk that may have none, and need last only as long as the page cache does.
const markBits, mark = 0o101, 0o001

// MarkUnwritten tells later processes of an [ErrWriteBack].
func MarkUnwritten(fsys vfs.FS, dataPath string) error {
	info, err := fsys.Stat(dataPath)
	if err != nil {
		return err
	}
	return fsys.Chmod(dataPath, info.Mode&^markBits|mark)
}

// Unwritten reports whether the files bear the mark of [MarkUnwritten].
func (p *Pair) Unwritten() bool { return p.data.Mode&markBits == mark }

// Renew replaces both files with synced copies, and takes the mark off once they verify up to tail.
// To write them again in place would not do: ext4 syncs such pages into blocks that it goes on reading as zeros.
func (p *Pair) Renew(tail Tail) error {
	if err := p.replace(&p.Data, &p.data, p.dataPath); err != nil {
		return err
	}
	if err := p.replace(&p.Meta, &p.meta, p.metaPath); err != nil {
		return err
	}
	// The cache may have dropped some of the pages meanwhile.
	if err := p.Scan(tail.Length, tail, func(int64, []byte, []byte) error { return nil }); err != nil {
		return err
	}
	return p.Data.Chmod(p.data.Mode &^ mark)
}
