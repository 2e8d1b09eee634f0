package engine

import (
	"bytes"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

func TestWakeEndsTheCurrentOrTheNextWait(t *testing.T) {
	onEach(t, Options{}, func(_ *testing.T, r *rig) {
		r.Wake()
		r.turn(-1)
		var (
			wakers sync.WaitGroup
			woken  atomic.Int64
		)
		defer wakers.Wait()
		for round := range int64(200) {
			wakers.Go(func() { woken.Add(1); r.Wake() })
			r.until(func() bool { return woken.Load() > round })
		}
	})
}

func TestWakeAfterCloseWritesToNoFile(t *testing.T) {
	r := newRig(t, variant{}, Options{})
	closed, err := NewEpoll(Options{})
	expect.OK(t, err)
	expect.OK(t, closed.Close())
	_, first := r.file(nil) // They take the numbers that it had.
	_, second := r.file(nil)
	closed.Wake()
	wantFile(t, first, "")
	wantFile(t, second, "")
}

func TestWaitSleepsOutAShortTimeout(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		for deadline := r.Now() + 5*time.Millisecond; r.Now() < deadline; {
			r.turn(max(min(deadline-r.Now(), 500*time.Microsecond), 0))
		}
		if r.turns > 100 {
			t.Errorf("%d turns in ten timeouts", r.turns)
		}
	})
}

func TestOffloadedCallsDoNotWaitForEachOther(t *testing.T) {
	onEach(t, Options{}, func(_ *testing.T, r *rig) {
		var started, ended sync.WaitGroup
		started.Add(100)
		ended.Add(100)
		for range 100 {
			r.Offload(func() { started.Done(); started.Wait(); ended.Done() })
		}
		ended.Wait()
	})
}

// More is submitted in one turn than a ring has entries, and more completes than it has room for.
func TestBurstBeyondEveryQueueLosesNothing(t *testing.T) {
	const burst = 9 * ringEntries
	data := randomBytes(burst)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		from, _ := r.file(data)
		to, path := r.file(nil)
		got, calls := make([]byte, burst), []*call(nil)
		var waits []*call
		for range 40 {
			_, far := r.domainPair()
			waits = append(waits, r.start(Op{Kind: Recv, FD: far, Buf: make([]byte, 1)}))
		}
		for i := range burst {
			calls = append(calls, r.start(Op{Kind: Read, FD: from, Offset: int64(i), Buf: got[i : i+1]}))
			if i < 64 {
				calls = append(calls, r.chain(Op{FD: to, Offset: int64(i), Bufs: pieces("?")}, Op{FD: to, Offset: int64(i), Bufs: [][]byte{data[i : i+1]}})...)
			}
		}
		for _, c := range waits {
			r.Cancel(&c.Op)
		}
		for _, c := range calls {
			r.want(c, 1, nil)
		}
		for _, c := range waits {
			r.want(c, 0, ErrCanceled)
		}
		if wantFile(t, path, string(data[:64])); !bytes.Equal(got, data) {
			t.Error("the reads gave other bytes")
		}
	})
}

func TestSignalsAndCollectionsDisturbNothing(t *testing.T) {
	data := randomBytes(256 << 10)
	onEach(t, Options{DirectWrites: true}, func(t *testing.T, r *rig) {
		var (
			noise sync.WaitGroup
			quiet atomic.Bool
		)
		defer func() { quiet.Store(true); noise.Wait() }()
		thread := unix.Gettid()
		noise.Go(func() {
			for !quiet.Load() {
				_ = unix.Tgkill(unix.Getpid(), thread, unix.SIGURG) // It fails only once the test is over.
				runtime.GC()
			}
		})
		near, far := r.pair()
		fd, _ := r.file(nil)
		for rest := data; len(rest) > 0; {
			rest = rest[r.do(Op{Kind: Write, FD: fd, Offset: int64(len(data) - len(rest)), Bufs: [][]byte{rest[:min(len(rest), 16<<10)]}}):]
		}
		pipe := r.pipe()
		for loaded := 0; loaded < len(data); {
			loaded += r.do(Op{Kind: FileToPipe, FD: fd, Offset: int64(loaded), Len: len(data) - loaded, Pipe: pipe})
		}
		if !bytes.Equal(r.carry(r.start(Op{Kind: PipeToSocket, FD: near, Pipe: pipe, Len: len(data)}), far, len(data)), data) {
			t.Error("other bytes arrived")
		}
	})
}

func TestNoAllocationPerOperation(t *testing.T) {
	onEachWriter(t, func(t *testing.T, r *rig) {
		near, far := r.pair()
		fd, _ := r.file([]byte("x"))
		pipe, buf := r.pipe(), make([]byte, 1)
		recv := r.prepare(Op{Kind: Recv, FD: far, Buf: make([]byte, 1)})
		var steps []*call
		for _, op := range []Op{
			{Kind: Send, FD: near, Buf: buf}, {Kind: Write, FD: fd, Bufs: [][]byte{buf}}, {Kind: Read, FD: fd, Buf: buf},
			{Kind: FileToPipe, FD: fd, Len: 1, Pipe: pipe}, {Kind: PipeToSocket, FD: near, Len: 1, Pipe: pipe},
		} {
			steps = append(steps, r.prepare(op))
		}
		run := func(calls ...*call) {
			for _, c := range calls {
				c.done = false
				r.Submit(&c.Op)
			}
			for _, c := range calls {
				for !c.done {
					r.turn(patience)
				}
			}
		}
		const rounds = 100
		var before, after runtime.MemStats
		for round := range rounds + 10 {
			if round == 10 {
				runtime.ReadMemStats(&before)
			}
			run(recv, steps[0])
			for _, step := range steps[1:] {
				run(step)
			}
			run(recv)
		}
		if runtime.ReadMemStats(&after); after.Mallocs-before.Mallocs >= rounds {
			t.Errorf("%d allocations in %d rounds", after.Mallocs-before.Mallocs, rounds)
		}
	})
}
