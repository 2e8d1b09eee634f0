package engine

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/seccomptest"
	"ringnode/uring"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience only keeps a broken test from hanging.
const patience = time.Minute

// variant is an engine on one kind of kernel.
type variant struct {
	name    string
	entries uint32 // Of its ring. Zero is epoll.
	mode    uring.Mode
	lacks   []uint32 // System calls.
}

var variants = []variant{
	{name: "io_uring", entries: ringEntries, mode: uring.Deferred},
	{name: "io_uring with two entries", entries: 2, mode: uring.Deferred},
	{name: "io_uring of 5.19", entries: 16, mode: uring.Cooperative, lacks: []uint32{unix.SYS_CACHESTAT}},
	{name: "io_uring of 5.15", entries: 16, mode: uring.Interrupting, lacks: []uint32{unix.SYS_CACHESTAT}},
	{name: "epoll"},
	{name: "epoll of 4.14", lacks: []uint32{unix.SYS_CACHESTAT, unix.SYS_IO_URING_SETUP}},
	{name: "epoll of 3.17", lacks: []uint32{unix.SYS_CACHESTAT, unix.SYS_IO_URING_SETUP, unix.SYS_PREADV2}},
}

// rig is an engine, with the test's goroutine for its loop.
type rig struct {
	Engine
	t       *testing.T
	variant variant
	turns   int
}

// onEach runs a test on every variant.
func onEach(t *testing.T, options Options, test func(t *testing.T, r *rig)) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) { test(t, newRig(t, v, options)) })
	}
}

var probeOnce = sync.OnceValue(ProbeRing)

func needRing(t *testing.T) {
	t.Helper()
	if err := probeOnce(); err != nil {
		t.Skip("this host has no io_uring to give:", err)
	}
}

func refuse(t *testing.T, refusals ...seccomptest.Refusal) {
	t.Helper()
	if err := seccomptest.Refuse(refusals...); err != nil {
		t.Skip("this host has no seccomp filters:", err)
	}
}

func newRig(t *testing.T, v variant, options Options) *rig {
	t.Helper()
	runtime.LockOSThread()
	for _, call := range v.lacks {
		refuse(t, seccomptest.Refusal{Call: call, Errno: unix.ENOSYS})
	}
	r := &rig{t: t, variant: v}
	var err error
	if v.entries == 0 {
		r.Engine, err = NewEpoll(options)
	} else {
		needRing(t)
		r.Engine, err = newRing(options, v.entries, v.mode)
	}
	expect.OK(t, err)
	t.Cleanup(func() {
		if n := r.InFlight(); n != 0 {
			t.Errorf("%d operations are still in flight", n)
		}
		expect.OK(t, r.Close())
	})
	return r
}

// call is an operation and what became of it.
type call struct {
	Op
	done bool
	n    int
	err  error
}

func (r *rig) prepare(op Op) *call {
	c := &call{Op: op}
	c.Done = func(n int, err error) {
		if c.done {
			r.t.Errorf("an operation of kind %d completed twice", c.Kind)
		}
		c.done, c.n, c.err = true, n, err
	}
	return c
}

func (r *rig) submit(c *call) *call {
	r.t.Helper()
	c.done = false
	if r.Submit(&c.Op); c.done {
		r.t.Fatalf("an operation of kind %d completed within Submit", c.Kind)
	}
	return c
}

func (r *rig) start(op Op) *call {
	r.t.Helper()
	return r.submit(r.prepare(op))
}

// startWaiting starts an operation that cannot complete yet.
func (r *rig) startWaiting(op Op) *call {
	r.t.Helper()
	c := r.start(op)
	r.wantWaiting(c)
	return c
}

func (r *rig) wantWaiting(c *call) {
	r.t.Helper()
	for range 4 {
		r.turn(0)
	}
	if c.done {
		r.t.Fatalf("an operation of kind %d did not wait: %d, %v", c.Kind, c.n, c.err)
	}
}

func (r *rig) turn(timeout time.Duration) {
	r.Wait(timeout)
	r.Dispatch()
	r.turns++
}

// until fails if it takes the timeout to end a wait, as it does after a lost wake-up.
func (r *rig) until(condition func() bool) {
	r.t.Helper()
	for deadline := r.Now() + patience; !condition(); {
		if r.turn(patience); r.Now() > deadline {
			r.t.Fatal("gave up waiting")
		}
	}
}

func (r *rig) await(c *call) *call {
	r.t.Helper()
	r.until(func() bool { return c.done })
	return c
}

// want checks how an operation ends.
func (r *rig) want(c *call, n int, err error) {
	r.t.Helper()
	if r.await(c); c.n != n || !errors.Is(c.err, err) {
		r.t.Fatalf("an operation of kind %d gave %d, %v; want %d, %v", c.Kind, c.n, c.err, n, err)
	}
}

// succeed gives the result of an operation that must not fail.
func (r *rig) succeed(c *call) int {
	r.t.Helper()
	expect.OK(r.t, r.await(c).err)
	return c.n
}

func (r *rig) do(op Op) int {
	r.t.Helper()
	return r.succeed(r.start(op))
}

func (r *rig) closeLater(fds ...int) {
	for _, fd := range fds {
		r.t.Cleanup(func() { r.CloseFD(fd) })
	}
}

// narrow sockets are soon full.
var narrow = &SocketOptions{NoDelay: true, SendBuffer: 64 << 10, ReceiveBuffer: 64 << 10}

func (r *rig) listen(backlog int) (int, netip.AddrPort) {
	r.t.Helper()
	fd, address, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), backlog, narrow)
	expect.OK(r.t, err)
	r.closeLater(fd)
	return fd, address
}

// connection gives the two ends of a TCP connection, for the caller to close.
func (r *rig) connection() (near, far int) {
	r.t.Helper()
	listener, address := r.listen(1)
	accept := r.startWaiting(Op{Kind: Accept, FD: listener})
	return r.do(Op{Kind: Connect, Peer: address, Socket: narrow}), r.succeed(accept)
}

func (r *rig) pair() (near, far int) {
	r.t.Helper()
	near, far = r.connection()
	r.closeLater(near, far)
	return near, far
}

// domainPair is quicker to make, and has bytes at the far end as soon as they are sent.
func (r *rig) domainPair() (near, far int) {
	r.t.Helper()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	expect.OK(r.t, err)
	r.closeLater(ends[:]...)
	return ends[0], ends[1]
}

func (r *rig) pipe() Pipe {
	r.t.Helper()
	pipe, err := r.NewPipe(1 << 20)
	expect.OK(r.t, err)
	r.closeLater(pipe.ReadEnd, pipe.WriteEnd)
	return pipe
}

func (r *rig) file(content []byte) (fd int, path string) {
	r.t.Helper()
	path = filepath.Join(r.t.TempDir(), "file")
	expect.OK(r.t, os.WriteFile(path, content, 0o600))
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	expect.OK(r.t, err)
	r.closeLater(fd)
	return fd, path
}

// carry goes on with a Send or a PipeToSocket until all of it has arrived at the far end, and gives what did.
func (r *rig) carry(out *call, far, size int) []byte {
	r.t.Helper()
	got, unsent := make([]byte, size), size
	in := r.start(Op{Kind: Recv, FD: far, Buf: got})
	for len(in.Buf) > 0 || unsent > 0 {
		r.until(func() bool { return in.done && len(in.Buf) > 0 || out.done && unsent > 0 })
		if out.done && unsent > 0 {
			if unsent -= r.succeed(out); unsent > 0 {
				out.Buf, out.Len = out.Buf[min(out.n, len(out.Buf)):], unsent
				r.submit(out)
			}
		} else if in.Buf = in.Buf[r.succeed(in):]; len(in.Buf) > 0 {
			r.submit(in)
		}
	}
	return got
}

// fill leaves a domain socket with no room.
func fill(t *testing.T, socket int) {
	t.Helper()
	for buf := make([]byte, 64<<10); ; {
		_, err := unix.Write(socket, buf)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		expect.OK(t, err)
	}
}

func awaitReadable(t *testing.T, socket int) {
	t.Helper()
	ready := interrupted
	for ready == interrupted {
		ready = resultOf(unix.Poll([]unix.PollFd{{Fd: int32(socket), Events: unix.POLLIN}}, int(patience.Milliseconds())))
	}
	if ready != 1 {
		t.Fatalf("poll gave %d", ready)
	}
}

func write(t *testing.T, fd int, text string) {
	t.Helper()
	_, err := unix.Write(fd, []byte(text))
	expect.OK(t, err)
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}
