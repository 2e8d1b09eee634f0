package store

import (
	"errors"
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/blockfile"
	"ringnode/internal/vfs"
)

// The classes of error, for [errors.Is].
var (
	ErrNotFound           = errors.New("replica not found")
	ErrExists             = errors.New("replica already exists")
	ErrWrongState         = errors.New("replica is in the wrong state")
	ErrGenStamp           = errors.New("unexpected generation stamp")
	ErrLength             = errors.New("unexpected length")
	ErrChunkSize          = errors.New("unexpected bytes per checksum")
	ErrNoSpace            = errors.New("out of space")
	ErrCorrupt            = blockfile.ErrCorrupt
	ErrRecoveryInProgress = errors.New("a newer recovery is in progress")
	ErrWriterStuck        = errors.New("the replica's writer did not stop in time")
	ErrVolumeRemoved      = errors.New("the volume has left service")
	ErrDiskHung           = errors.New("the disk has not answered")
	ErrClosed             = errors.New("storage is closed")
)

// describe says in *err what was being done to which block, and gives the disk's errors their class.
func (p *Pool) describe(err *error, doing string, b hdfs.Block) {
	cause := *err
	switch {
	case cause == nil:
		return
	case vfs.IsFull(cause):
		cause = fmt.Errorf("%w: %w", ErrNoSpace, cause)
	case errors.Is(cause, blockfile.ErrMissing) && !errors.Is(cause, ErrCorrupt):
		cause = fmt.Errorf("%w: %w", ErrNotFound, cause)
	}
	*err = fmt.Errorf("%s %v: %w", doing, p.extended(b), cause)
}

// isDamage tells a replica that is harmed from one that cannot be reached just now.
func isDamage(err error) bool { return errors.Is(err, ErrCorrupt) || vfs.IsDamage(err) }

func wantGenStamp(r replica, lowest, highest int64) error {
	if r.GenStamp < lowest || r.GenStamp > highest {
		return fmt.Errorf("%w: the replica has %d, want %d to %d", ErrGenStamp, r.GenStamp, lowest, highest)
	}
	return nil
}

func wantLength(r replica, length int64) error {
	if r.NumBytes != length {
		return fmt.Errorf("%w: the replica has %d bytes, want %d", ErrLength, r.NumBytes, length)
	}
	return nil
}
