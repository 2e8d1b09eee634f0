package lifecycle

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// flushSizes end inside a chunk, fill one exactly, and span packets.
var flushSizes = []int{1, 300, 211, 512, 700, 5000, 3, 70_000, 1021}

// job is a file that one goroutine writes while others follow it.
type job struct {
	*file
	flushes, reads atomic.Int64

	mu      sync.Mutex // Guards the file's content too.
	flushed int        // Acknowledged bytes. The rest of the content is on its way.
}

func newJob(f *file) *job { return &job{file: f, flushed: len(f.content)} }

func (j *job) flushNext(c client) error {
	j.mu.Lock()
	data := j.grow(flushSizes[int(j.flushes.Load())%len(flushSizes)])
	j.mu.Unlock()
	if err := c.flush(j.path, data); err != nil {
		return err
	}
	j.mu.Lock()
	j.flushed = len(j.content)
	j.mu.Unlock()
	j.flushes.Add(1)
	return nil
}

func (j *job) progress() (flushed int, content []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.flushed, j.content
}

// readTail reads the file's end, which must hold all that was flushed before the read began.
func (j *job) readTail(c client) error {
	flushed, _ := j.progress()
	offset := max(0, flushed-3000)
	got, err := c.read(j.path, offset)
	if err != nil {
		// While a new block is on no node yet, Hadoop's client needs every node to say so, a dead one too.
		if strings.Contains(err.Error(), "CannotObtainBlockLengthException") && j.blockSize == smallBlock {
			return nil
		}
		return err
	}
	_, content := j.progress()
	end := min(max(offset+len(got), flushed), len(content))
	j.reads.Add(1)
	return same(fmt.Sprintf("%s from %d", j.path, offset), got, content[offset:end])
}

// load is a set of goroutines that each repeat a step.
type load struct {
	stopping atomic.Bool
	running  sync.WaitGroup
}

func newLoad(t *testing.T) *load {
	l := &load{}
	t.Cleanup(l.stop)
	return l
}

// repeat calls step until the load stops. An error fails the test.
func (l *load) repeat(t *testing.T, step func() error) {
	l.running.Go(func() {
		for !l.stopping.Load() {
			if err := step(); err != nil {
				t.Error(err)
				return
			}
		}
	})
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

// advance waits until each of counters has risen by so many steps.
func (r *rig) advance(t *testing.T, steps int, counters ...*atomic.Int64) {
	t.Helper()
	goals := make([]int64, len(counters))
	for i, counter := range counters {
		goals[i] = counter.Load() + int64(steps)
	}
	r.eventually(t, "the load to advance", func() error {
		if t.Failed() {
			t.FailNow()
		}
		for i, counter := range counters {
			if n := counter.Load(); n < goals[i] {
				return fmt.Errorf("counter %d is at %d of %d", i, n, goals[i])
			}
		}
		return nil
	})
}
