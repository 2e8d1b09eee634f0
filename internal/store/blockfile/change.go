package blockfile

import (
	"encoding/binary"
	"errors"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

// EndsAt reports whether the files hold nothing beyond tail.
func (p *Pair) EndsAt(tail Tail) bool {
	return p.data.Size == tail.Length && p.meta.Size == MetaLen(p.Checksum, tail.Length)
}

// Cut makes the files end at tail. After each of its steps [Pair.Salvage] finds at least tail.Length bytes, so a
// kill in between loses none of them. If durable, each step waits for the disk, so that a power cut does not either.
func (p *Pair) Cut(tail Tail, durable bool) error {
	if err := p.Covers(tail.Length); err != nil || p.EndsAt(tail) {
		return err
	}
	if err := p.Unshare(); err != nil {
		return err
	}
	barrier := func(err error) error {
		if err == nil && durable {
			return p.Persist()
		}
		return err
	}
	metaLen := MetaLen(p.Checksum, tail.Length)
	if err := barrier(p.Meta.Truncate(metaLen)); err != nil {
		return err
	}
	if p.HasChecksums() && tail.Length%p.chunkLen() != 0 {
		_, err := p.Meta.WriteAt(binary.BigEndian.AppendUint32(nil, tail.CRC), metaLen-crcLen)
		if err := barrier(err); err != nil {
			return err
		}
	}
	if err := p.Data.Truncate(tail.Length); err != nil {
		return err
	}
	return p.Refresh()
}

// Trim gives back the disk space that was preallocated beyond the end of the files.
func (p *Pair) Trim() error {
	return errors.Join(trim(p.Data, p.data), trim(p.Meta, p.meta))
}

func trim(f vfs.File, info vfs.Info) error {
	const blockLen = 4096
	if info.Allocated < info.Size+blockLen || info.Links > 1 {
		return nil
	}
	return f.Truncate(info.Size)
}

// Unshare replaces each file that has other hard links, such as those of an
// upgrade's snapshot, with a copy. The files must still be where they were opened.
func (p *Pair) Unshare() error {
	if err := p.unshare(&p.Data, &p.data, p.dataPath); err != nil {
		return err
	}
	return p.unshare(&p.Meta, &p.meta, p.metaPath)
}

func (p *Pair) unshare(file *vfs.File, info *vfs.Info, path string) error {
	if info.Links <= 1 {
		return nil
	}
	return p.replace(file, info, path)
}

// replace puts a durable copy in a file's place.
func (p *Pair) replace(file *vfs.File, info *vfs.Info, path string) error {
	copyPath := path + layout.UnlinkedSuffix
	if err := vfs.RemoveIfPresent(p.fs, copyPath); err != nil { // One that was left over may have links of its own.
		return err
	}
	private, err := p.fs.Open(copyPath, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, vfs.FileMode)
	if err != nil {
		return err
	}
	if err = copyFile(private, *file, path, *info); err == nil {
		err = p.fs.Rename(copyPath, path)
	}
	if err != nil {
		vfs.Discard(private)
		return errors.Join(err, p.fs.Remove(copyPath))
	}
	vfs.Discard(*file)
	*file, info.Links = private, 1
	return vfs.SyncDir(p.fs, filepath.Dir(path)) // Or a power cut could pair the other file, changed, with the original.
}

func copyFile(to, from vfs.File, fromPath string, info vfs.Info) error {
	buf := make([]byte, min(batchLen, info.Size))
	for offset := int64(0); offset < info.Size; offset += batchLen {
		piece := buf[:min(batchLen, info.Size-offset)]
		if err := readFull(from, fromPath, piece, offset); err != nil {
			return err
		}
		if _, err := to.WriteAt(piece, offset); err != nil {
			return err
		}
	}
	if err := to.Chmod(info.Mode); err != nil {
		return err
	}
	return to.Sync() // The original may have been durable.
}

// CopyFrom fills an empty replica with the first length bytes of source, verified, and syncs it.
// The two must have one chunk size. Checksums that source lacks are computed.
func (p *Pair) CopyFrom(source *Pair, length int64, end Tail) error {
	err := source.Scan(length, end, func(offset int64, data, sums []byte) error {
		if _, err := p.Data.WriteAt(data, offset); err != nil {
			return err
		}
		if !source.HasChecksums() && p.HasChecksums() {
			sums = make([]byte, p.Checksum.SumsLen(int64(len(data))))
			p.Checksum.Sum(sums, data)
		}
		_, err := p.Meta.WriteAt(sums, p.crcOffset(offset))
		return err
	})
	if err == nil && source.Pinned() {
		err = p.Pin()
	}
	if err != nil {
		return err
	}
	return p.Sync()
}
