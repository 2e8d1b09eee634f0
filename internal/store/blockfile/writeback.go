package blockfile

import (
	"errors"
	"fmt"
)

// ErrWriteBack says that pages of the files may have missed the disk. Linux tells of that once, and then holds the
// pages for clean: they can still be read, and the next sync succeeds, through any descriptor, without writing them.
var ErrWriteBack = errors.New("write-back failed")

// Persist is [Pair.Sync] for files that are kept if it fails. It then leaves their pages dirty, if it can, so that
// not even another process's sync succeeds without them.
func (p *Pair) Persist() error {
	if err := p.Sync(); err != nil {
		return errors.Join(fmt.Errorf("%w: %w", ErrWriteBack, err), p.Rewrite())
	}
	return nil
}

// Rewrite writes both files again with what they hold.
func (p *Pair) Rewrite() error {
	if err := p.Refresh(); err != nil {
		return err
	}
	if err := copyContent(p.Data, p.Data, p.dataPath, p.data.Size); err != nil {
		return err
	}
	return copyContent(p.Meta, p.Meta, p.metaPath, p.meta.Size)
}

// CloseWritten closes files that have been written to. NFS and FUSE may tell of a failed write only now.
func (p *Pair) CloseWritten() error {
	if err := errors.Join(p.Data.Close(), p.Meta.Close()); err != nil {
		return fmt.Errorf("%w: %w", ErrWriteBack, err)
	}
	return nil
}
