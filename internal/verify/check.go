package verify

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ringnode/internal/store/blockfile"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// outcome is what came of reading a replica.
type outcome struct {
	fault            *Fault
	bytes            int64 // That were read and found good.
	withoutChecksums bool
}

// check calls advance with the length of each piece that it has verified.
func (r *replica) check(ctx context.Context, fsys vfs.FS, advance func(int)) outcome {
	block, meta := r.paths()
	switch {
	case r.unlisted != "":
		return outcome{fault: &Fault{Kind: Unreadable, Pool: r.pool.Pool, Path: r.dir, Detail: r.unlisted}}
	case r.length < 0:
		return r.bad(OrphanMeta, meta, "no block file goes with it")
	case r.odd:
		return r.bad(Unreadable, block, "it, or its meta file, is not a plain file or cannot be examined")
	case r.misplaced:
		return r.bad(WrongDirectory, block, "a DataNode looks for it only at "+r.home(fsys))
	case r.metaDir == "":
		return r.bad(MissingMeta, block, "it has no meta file")
	}
	pair, err := blockfile.Open(fsys, block, meta, false)
	if errors.Is(err, blockfile.ErrCorrupt) {
		return r.judgeHeader(fsys, err)
	}
	if err != nil {
		return r.bad(Unreadable, block, err.Error())
	}
	defer pair.Close()
	if found := r.judgeSizes(pair); found.fault != nil {
		return found
	}
	return r.scan(ctx, pair, advance)
}

func (r *replica) home(fsys vfs.FS) string {
	block, _ := layout.NewPoolDir(fsys, r.volume, r.pool.Pool).Paths(r.place)
	return block
}

func (r *replica) judgeHeader(fsys vfs.FS, cause error) outcome {
	_, meta := r.paths()
	switch info, err := fsys.Stat(meta); {
	case err != nil || info.Size >= blockfile.HeaderLen:
		return r.bad(GarbledMeta, meta, cause.Error())
	case r.unfinished: // A power cut came before its first sync.
		return outcome{}
	default:
		return r.bad(ShortMeta, meta, fmt.Sprintf("its %d bytes do not hold the header", info.Size))
	}
}

func (r *replica) judgeSizes(pair *blockfile.Pair) outcome {
	block, meta := r.paths()
	length, has := pair.Sizes()
	switch want := blockfile.MetaLen(pair.Checksum, length); {
	case pair.Meta == nil:
		return r.bad(MissingMeta, block, "it has no meta file")
	case r.unfinished || has == want:
		return outcome{}
	case has < want:
		return r.bad(ShortMeta, meta, fmt.Sprintf("it has %d bytes, and the block file's %d need %d", has, length, want))
	case !pair.HasChecksums():
		return r.bad(GarbledMeta, meta, "it holds checksums, and its header says that it has none")
	default:
		return r.bad(ShortBlock, block, fmt.Sprintf("its %d bytes need a meta file of %d, and that has %d", length, want, has))
	}
}

func (r *replica) scan(ctx context.Context, pair *blockfile.Pair, advance func(int)) outcome {
	_ = unix.Fadvise(pair.Data.Fd(), 0, 0, unix.FADV_NOREUSE) // Only a wish, that a running node's hot pages stay cached.
	var tail blockfile.Tail
	var err error
	if r.unfinished {
		tail, err = pair.CoveredTail()
	} else {
		length, _ := pair.Sizes()
		tail, err = pair.StoredTail(length)
	}
	var verified int64
	if err == nil {
		err = pair.Scan(tail.Length, tail, func(_ int64, data, _ []byte) error {
			verified += int64(len(data))
			advance(len(data))
			return ctx.Err()
		})
	}

	block, _ := r.paths()
	var found outcome
	switch mismatch, ok := errors.AsType[*blockfile.MismatchError](err); {
	case ok:
		found = r.bad(Checksum, block, fmt.Sprintf("the chunk at offset %d does not match its checksum", mismatch.Offset))
		found.fault.Offset = &mismatch.Offset
	case errors.Is(err, blockfile.ErrCorrupt):
		found = r.bad(Checksum, block, err.Error())
	case err != nil && !errors.Is(err, ctx.Err()):
		found = r.bad(Unreadable, block, err.Error())
	}
	found.bytes, found.withoutChecksums = verified, !pair.HasChecksums()
	return found
}

func (r *replica) bad(kind Kind, path, detail string) outcome {
	block, _ := r.paths()
	return outcome{fault: &Fault{Kind: kind, Pool: r.pool.Pool, Block: filepath.Base(block), Path: path, Detail: detail}}
}
