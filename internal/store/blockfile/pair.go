// Package blockfile works on the two files of one replica. The block file
// holds the data and nothing else. The meta file is, in big-endian order:
//
//	u16 version (1) | u8 checksum type | u32 bytes per checksum | u32 CRC of each chunk, the last partial one too
package blockfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/vfs"
)

// HeaderLen is the size of a meta file's header.
const HeaderLen = 7

const (
	metaVersion = 1
	crcLen      = 4
)

// What can be wrong with the files.
var (
	ErrCorrupt = errors.New("replica is corrupt")
	ErrMissing = errors.New("block file is missing")
)

// NoChecksums is the scheme of a replica without a meta file.
var NoChecksums = checksum.Scheme{Type: checksum.Null, BytesPerChecksum: 512}

// Tail is the end of a replica. While a replica grows, the last CRC in its
// meta file may be for more bytes than a reader knows of, so the two go together.
type Tail struct {
	Length int64
	CRC    uint32 // Of the partial chunk at the end; 0 if there is none.
}

// Pair is a replica's open files.
type Pair struct {
	Data     vfs.File
	Meta     vfs.File // Nil if the file is missing.
	Checksum checksum.Scheme

	fs                 vfs.FS
	dataPath, metaPath string
	data, meta         vfs.Info // As of the last Refresh.
}

// MetaLen is the size of the meta file for length bytes of data.
func MetaLen(scheme checksum.Scheme, length int64) int64 { return HeaderLen + scheme.SumsLen(length) }

// Create makes the files of an empty replica. It overwrites nothing, and leaves nothing if it fails.
func Create(fsys vfs.FS, dataPath, metaPath string, scheme checksum.Scheme) (*Pair, error) {
	const flags = unix.O_RDWR | unix.O_CREAT | unix.O_EXCL
	// The meta file comes first, so that a kill leaves no block file without a generation stamp.
	meta, err := fsys.Open(metaPath, flags, vfs.FileMode)
	if err != nil {
		return nil, err
	}
	p := &Pair{Meta: meta, Checksum: scheme, fs: fsys, dataPath: dataPath, metaPath: metaPath}
	header := binary.BigEndian.AppendUint32([]byte{0, metaVersion, byte(scheme.Type)}, uint32(scheme.BytesPerChecksum))
	if _, err = meta.WriteAt(header, 0); err == nil {
		p.Data, err = fsys.Open(dataPath, flags, vfs.FileMode)
	}
	if err != nil {
		vfs.Discard(meta)
		return nil, errors.Join(err, fsys.Remove(metaPath))
	}
	return p, nil
}

// Open opens a replica's files and reads the header. Only a reader can do without the meta file.
func Open(fsys vfs.FS, dataPath, metaPath string, writable bool) (*Pair, error) {
	flags := unix.O_RDONLY
	if writable {
		flags = unix.O_RDWR
	}
	data, err := openQuietly(fsys, dataPath, flags)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", dataPath, ErrMissing)
	}
	if err != nil {
		return nil, err
	}
	p := &Pair{Data: data, Checksum: NoChecksums, fs: fsys, dataPath: dataPath, metaPath: metaPath}
	switch p.Meta, err = openQuietly(fsys, metaPath, flags); {
	case err == nil:
		err = p.readHeader()
	case errors.Is(err, fs.ErrNotExist) && writable:
		err = p.RequireMeta()
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	}
	if err == nil {
		err = p.Refresh()
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// openQuietly spares reads the update of the file's access time, which would wait for the disk's journal.
func openQuietly(fsys vfs.FS, path string, flags int) (vfs.File, error) {
	f, err := fsys.Open(path, flags|unix.O_NOATIME, 0)
	if errors.Is(err, unix.EPERM) { // Only its owner may ask for that.
		return fsys.Open(path, flags, 0)
	}
	return f, err
}

func (p *Pair) readHeader() error {
	var header [HeaderLen]byte
	if err := readFull(p.Meta, p.metaPath, header[:], 0); err != nil {
		return err
	}
	p.Checksum = checksum.Scheme{
		Type: checksum.Type(header[2]), BytesPerChecksum: int(int32(binary.BigEndian.Uint32(header[3:]))),
	}
	if binary.BigEndian.Uint16(header[:]) != metaVersion || p.Checksum.Validate() != nil {
		return corrupt(p.metaPath, "garbled header %x", header)
	}
	return nil
}

// Refresh takes note of the files' sizes, after writes through their descriptors.
func (p *Pair) Refresh() (err error) {
	if p.data, err = p.Data.Stat(); err == nil && p.Meta != nil {
		p.meta, err = p.Meta.Stat()
	}
	return err
}

// Sizes returns the sizes of the block file and the meta file.
func (p *Pair) Sizes() (data, meta int64) { return p.data.Size, p.meta.Size }

// RequireMeta fails if the meta file is missing.
func (p *Pair) RequireMeta() error {
	if p.Meta == nil {
		return corrupt(p.metaPath, "missing")
	}
	return nil
}

// HasChecksums reports whether there is anything to verify the data with.
func (p *Pair) HasChecksums() bool { return p.Checksum.Type != checksum.Null }

// Pinned reports whether the balancer must leave the replica where it is.
func (p *Pair) Pinned() bool { return p.data.Mode&unix.S_ISVTX != 0 }

// Pin sets the sticky bit of the block file, which is how Hadoop records a pin.
func (p *Pair) Pin() error {
	info, err := p.Data.Stat()
	if err != nil {
		return err
	}
	return p.Data.Chmod(info.Mode | unix.S_ISVTX)
}

// Sync makes the content of both files durable.
func (p *Pair) Sync() error {
	if err := p.Data.Sync(); err != nil {
		return err
	}
	return p.Meta.Sync()
}

// Close closes files that have been synced since they were last written, or whose content does not matter.
func (p *Pair) Close() {
	vfs.Discard(p.Data)
	if p.Meta != nil {
		vfs.Discard(p.Meta)
	}
}

func (p *Pair) chunkLen() int64 { return int64(p.Checksum.BytesPerChecksum) }

// crcOffset is where the meta file has the CRC of the chunk that holds the byte at offset.
func (p *Pair) crcOffset(offset int64) int64 { return HeaderLen + offset/p.chunkLen()*crcLen }

func (p *Pair) storedCRC(offset int64) (uint32, error) {
	var crc [crcLen]byte
	err := readFull(p.Meta, p.metaPath, crc[:], p.crcOffset(offset))
	return binary.BigEndian.Uint32(crc[:]), err
}

func readFull(f vfs.File, path string, p []byte, offset int64) error {
	_, err := f.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return corrupt(path, "shorter than %d bytes", offset+int64(len(p)))
	}
	return err
}

func corrupt(path, format string, args ...any) error {
	return fmt.Errorf("%s: %s: %w", path, fmt.Sprintf(format, args...), ErrCorrupt)
}
