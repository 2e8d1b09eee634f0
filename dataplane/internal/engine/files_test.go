package engine

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

// onEachWriter runs a test as on a core's loop, and as on a volume's.
func onEachWriter(t *testing.T, test func(t *testing.T, r *rig)) {
	for _, direct := range []bool{false, true} {
		t.Run(fmt.Sprint("direct ", direct), func(t *testing.T) { onEach(t, Options{DirectWrites: direct}, test) })
	}
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("the file holds %q, %v; want %q", got, err, want)
	}
}

func pieces(texts ...string) (bufs [][]byte) {
	for _, text := range texts {
		bufs = append(bufs, []byte(text))
	}
	return bufs
}

// chain submits writes that follow one another.
func (r *rig) chain(ops ...Op) (calls []*call) {
	for i, op := range ops {
		op.Kind = Write
		if calls = append(calls, r.prepare(op)); i > 0 {
			calls[i-1].Next = &calls[i].Op
		}
	}
	r.submit(calls[0])
	return calls
}

func TestChainOfWritesKeepsItsOrder(t *testing.T) {
	onEachWriter(t, func(t *testing.T, r *rig) {
		fd, path := r.file(nil)
		calls := r.chain(Op{FD: fd, Bufs: pieces("aa", "", "aaa")}, Op{FD: fd, Offset: 1, Bufs: pieces("bbb")}, Op{FD: fd, Offset: 2, Bufs: pieces("c")})
		r.want(calls[2], 1, nil)
		if !calls[0].done || !calls[1].done {
			t.Error("the last completed before the others")
		}
		r.want(calls[0], 5, nil)
		r.want(calls[1], 3, nil)
		r.want(r.start(Op{Kind: Sync, FD: fd}), 0, nil)
		wantFile(t, path, "abcba")
	})
}

func TestWriteThatFailsOrFallsShortEndsItsChain(t *testing.T) {
	onEachWriter(t, func(t *testing.T, r *rig) {
		data, _ := r.file(nil)
		sums, path := r.file(nil)
		for _, tc := range []struct {
			head Op
			n    int
			err  error
		}{
			{Op{FD: -1, Bufs: pieces("a")}, 0, unix.EBADF},
			{Op{FD: data, Bufs: slices.Repeat(pieces("a"), maxVectors+1)}, maxVectors, nil},
		} {
			calls := r.chain(tc.head, Op{FD: sums, Bufs: pieces("b")}, Op{FD: sums, Bufs: pieces("c")})
			r.want(calls[0], tc.n, tc.err)
			r.want(calls[1], 0, ErrCanceled)
			r.want(calls[2], 0, ErrCanceled)
			wantFile(t, path, "")
		}
	})
}

func TestReadsOfCachedAndEvictedPages(t *testing.T) {
	data := randomBytes(256<<10 + 10)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		fd, _ := r.file(data)
		readAll := func(blocks bool) {
			t.Helper()
			got, length := make([]byte, len(data)+100), 0
			for n := -1; n != 0; length += n {
				n = r.do(Op{Kind: Read, FD: fd, Offset: int64(length), Buf: got[length:min(length+100<<10, len(got))], Blocks: blocks})
			}
			if !bytes.Equal(got[:length], data) {
				t.Fatalf("read %d other bytes", length)
			}
		}
		readAll(false)
		readAll(true)
		for _, kind := range []Kind{WriteBack, Sync, Evict} {
			r.want(r.start(Op{Kind: kind, FD: fd, Offset: 64 << 10, Len: 128 << 10}), 0, nil)
		}
		readAll(false)
		for _, kind := range []Kind{Evict, Prefetch, Prefetch} {
			r.want(r.start(Op{Kind: kind, FD: fd, Len: len(data)}), 0, nil)
		}
		readAll(false)
	})
}

func TestAllocateKeepsTheLength(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		fd, _ := r.file([]byte("abc"))
		if unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, 0, 1) != nil {
			t.Skip("the temporary directory is on a file system that cannot preallocate")
		}
		r.want(r.start(Op{Kind: Allocate, FD: fd, Offset: 3, Len: 1 << 20}), 0, nil)
		var stat unix.Stat_t
		if expect.OK(t, unix.Fstat(fd, &stat)); stat.Size != 3 || stat.Blocks*512 < 1<<20 {
			t.Errorf("the file has %d bytes in %d sectors", stat.Size, stat.Blocks)
		}
	})
}

func TestEveryKindReportsItsError(t *testing.T) {
	onEach(t, Options{}, func(_ *testing.T, r *rig) {
		pipe, buf := r.pipe(), make([]byte, 2)
		for _, kind := range []Kind{Recv, Peek, Send, SendFiles, PipeToSocket, Read, FileToPipe, Write, Sync, Allocate, Prefetch, Evict, WriteBack} {
			r.want(r.start(Op{Kind: kind, FD: -1, Len: 2, Buf: buf, Bufs: [][]byte{buf}, Pipe: pipe}), 0, unix.EBADF)
		}
		r.want(r.start(Op{Kind: Accept, FD: pipe.WriteEnd + 1<<20}), 0, unix.EBADF)
	})
}

func TestPagesPassThroughAPipe(t *testing.T) {
	data := randomBytes(512 << 10)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.pair()
		fd, _ := r.file(data)
		pipe, want := r.pipe(), data[100:]
		for _, load := range []Op{{Kind: FileToPipe, FD: fd, Offset: 100, Len: len(data)}, {Kind: MemoryToPipe, Buf: want}} {
			for load.Pipe, load.Offset = pipe, 100; load.Offset < int64(len(data)); {
				n := r.do(load)
				load.Offset, load.Buf = load.Offset+int64(n), load.Buf[min(n, len(load.Buf)):]
			}
			if !bytes.Equal(r.carry(r.start(Op{Kind: PipeToSocket, FD: near, Pipe: pipe, Len: len(want)}), far, len(want)), want) {
				t.Errorf("other bytes arrived by kind %d", load.Kind)
			}
		}
		r.want(r.start(Op{Kind: FileToPipe, FD: fd, Offset: int64(len(data)), Len: 1, Pipe: pipe}), 0, nil)

		fill(t, pipe.WriteEnd)
		r.want(r.start(Op{Kind: FileToPipe, FD: fd, Len: 1, Pipe: pipe}), 0, unix.EAGAIN)
		r.want(r.start(Op{Kind: MemoryToPipe, Buf: data, Pipe: pipe}), 0, unix.EAGAIN)
	})
}
