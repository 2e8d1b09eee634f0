package metrics

import (
	"sync/atomic"
	"time"
)

// IO is a class of file operation.
type IO uint8

// The classes, as in Hadoop's DataNodeVolume bean.
const (
	MetadataIO IO = iota // Opening, renaming, listing and the like.
	ReadIO
	WriteIO
	SyncIO
	TransferIO // A read whose pages go to a socket without a copy.
	FailedIO   // One of any class that failed. It counts in no other.

	// NumIOs is the number of classes, for ranging over them.
	NumIOs
)

func (io IO) String() string {
	return [NumIOs]string{"metadata", "read", "write", "sync", "transfer", "failed"}[io]
}

// Volume is the file operations in one data directory. Any goroutine may use it, but loops go through a [VolumeTally].
type Volume struct {
	times             [NumIOs]recorder
	bytes             [NumIOs]atomic.Int64
	inFlight, waiting atomic.Int64
}

// Volume returns a directory's record, which goes on counting if the volume leaves and comes back.
func (r *Registry) Volume(dir string) *Volume {
	v, ok := r.volumes.Load(dir)
	if !ok {
		v, _ = r.volumes.LoadOrStore(dir, new(Volume))
	}
	return v.(*Volume)
}

// Observe records one operation.
func (v *Volume) Observe(io IO, took time.Duration) { v.times[io].observe(took) }

// Histogram returns every operation of the classes so far.
func (v *Volume) Histogram(classes ...IO) *Histogram {
	h := new(Histogram)
	for _, io := range classes {
		v.times[io].addTo(h)
	}
	return h
}

// Bytes returns what the loops have read and written, checksums included.
func (v *Volume) Bytes() (read, written int64) {
	return v.bytes[ReadIO].Load() + v.bytes[TransferIO].Load(), v.bytes[WriteIO].Load()
}

// Depth returns how many of the loops' operations the kernel has, and how many wait for their turn.
func (v *Volume) Depth() (inFlight, waiting int64) { return v.inFlight.Load(), v.waiting.Load() }

// VolumeTally is the part of a [Tally] for one volume.
type VolumeTally struct {
	volume            *Volume
	times             [NumIOs]unflushed
	bytes             [NumIOs]int64
	inFlight, waiting int // This loop's part of the volume's depth.
}

// NewVolume adds a volume to the tally.
func (t *Tally) NewVolume(dir string) *VolumeTally {
	v := &VolumeTally{volume: t.registry.Volume(dir)}
	t.volumes = append(t.volumes, v)
	return v
}

// Observe records one operation, and the bytes that it moved.
func (v *VolumeTally) Observe(io IO, took time.Duration, bytes int) {
	v.times[io].observe(took)
	v.bytes[io] += int64(bytes)
}

// SetDepth replaces this loop's part of [Volume.Depth], at once.
func (v *VolumeTally) SetDepth(inFlight, waiting int) {
	v.volume.inFlight.Add(int64(inFlight - v.inFlight))
	v.volume.waiting.Add(int64(waiting - v.waiting))
	v.inFlight, v.waiting = inFlight, waiting
}

func (v *VolumeTally) flush() {
	for io := range NumIOs {
		v.times[io].flush(&v.volume.times[io])
		flushCount(&v.bytes[io], &v.volume.bytes[io])
	}
}
