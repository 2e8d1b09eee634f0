package blockfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"ringnode/checksum"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/memfs"
)

func addReplicas(f *testing.F) {
	data := []byte("Ten bytes.Ten others.Tail")
	for _, scheme := range []checksum.Scheme{{Type: checksum.CRC32C, BytesPerChecksum: 10}, {Type: checksum.CRC32, BytesPerChecksum: 1<<31 - 1}, NoChecksums} {
		meta := binary.BigEndian.AppendUint32([]byte{0, metaVersion, byte(scheme.Type)}, uint32(scheme.BytesPerChecksum))
		meta = append(meta, make([]byte, scheme.SumsLen(int64(len(data))))...)
		scheme.Sum(meta[HeaderLen:], data)
		f.Add(data, meta)
		f.Add(append(data[:len(data):len(data)], "and more"...), meta)
		f.Add(data, meta[:len(meta)-1])
	}
}

// openFuzzed gives nil for files that are found corrupt, which is the only fault that their content can cause.
func openFuzzed(t *testing.T, data, meta []byte) *Pair {
	fsys := memfs.New(memfs.Options{Capacity: 1 << 30})
	if err := errors.Join(vfs.WriteFile(fsys, "/data", data), vfs.WriteFile(fsys, "/meta", meta)); err != nil {
		t.Fatal(err)
	}
	p, err := Open(fsys, "/data", "/meta", true)
	if !isSound(t, err) {
		return nil
	}
	t.Cleanup(p.Close)
	return p
}

func isSound(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && !errors.Is(err, ErrCorrupt) {
		t.Fatal(err)
	}
	return err == nil
}

// A replica passes a scan exactly if the checksums that it has for its bytes are right.
func FuzzFinalizedReplica(f *testing.F) {
	addReplicas(f)
	f.Fuzz(func(t *testing.T, data, meta []byte) {
		p := openFuzzed(t, data, meta)
		if p == nil {
			return
		}
		var read []byte
		tail, err := p.StoredTail(int64(len(data)))
		if err == nil {
			err = p.Scan(tail.Length, tail, func(_ int64, piece, _ []byte) error { read = append(read, piece...); return nil })
		}
		_, matches := p.Checksum.Verify(meta[HeaderLen:], data)
		if want := matches && (p.HasChecksums() || len(meta) == HeaderLen); isSound(t, err) != want || want && !bytes.Equal(read, data) {
			t.Fatalf("got %q and %v; the checksums match: %t", read, err, want)
		}
		if err == nil && p.HasChecksums() && len(data) > 0 {
			if crc, err := p.CompositeCRC(tail.Length, 0, tail); err != nil || binary.BigEndian.Uint32(crc) != p.Checksum.Type.Update(0, data) {
				t.Errorf("its composite CRC is %x, %v", crc, err)
			}
		}
	})
}

// A salvage keeps a prefix, all of a sound replica, and has nothing left to do a second time.
func FuzzSalvage(f *testing.F) {
	addReplicas(f)
	f.Fuzz(func(t *testing.T, data, meta []byte) {
		p := openFuzzed(t, data, meta)
		if p == nil {
			return
		}
		_, whole := p.Checksum.Verify(meta[HeaderLen:], data)
		whole = whole && int64(len(meta)) == MetaLen(p.Checksum, int64(len(data)))
		tail, err := p.Salvage()
		if whole && (err != nil || tail.Length != int64(len(data))) {
			t.Fatalf("a sound replica came to %+v, %v", tail, err)
		}
		if !isSound(t, err) {
			return
		}
		kept, _ := vfs.ReadFile(p.fs, "/data", len(data)+1) // The comparison fails too.
		if again, err := p.Salvage(); err != nil || again != tail || !bytes.Equal(kept, data[:tail.Length]) {
			t.Errorf("it kept %q as %+v, and then %+v, %v", kept, tail, again, err)
		}
	})
}
