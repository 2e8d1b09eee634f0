package sim

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
)

// loopEngine is one loop's [engine.Engine]. An operation takes effect, and first touches its
// memory, at some time after it was submitted. Completions come in any order.
type loopEngine struct {
	*daemon
	flights   []*flight // Not complete yet.
	completed []*flight
	woken     bool
	hasNews   func() bool
}

type flight struct {
	op   *engine.Op
	over bool
	n    int
	err  error
}

func newEngine(d *daemon) *loopEngine {
	e := &loopEngine{daemon: d}
	e.hasNews = func() bool { return e.woken || len(e.completed) > 0 }
	return e
}

var kindNames = map[engine.Kind]string{
	engine.Accept: "accept", engine.Connect: "connect", engine.Recv: "recv", engine.Peek: "peek", engine.Send: "send",
	engine.PipeToSocket: "splice out", engine.Read: "read", engine.FileToPipe: "splice in", engine.Write: "write",
	engine.Sync: "fsync", engine.Allocate: "fallocate", engine.Prefetch: "prefetch", engine.Evict: "evict", engine.WriteBack: "write back",
}

func (e *loopEngine) Submit(op *engine.Op) {
	f := &flight{op: op}
	e.flights = append(e.flights, f)
	e.w.tempt(e.node)
	switch op.Kind {
	case engine.Accept:
		e.whenReady(f, func() bool { return len(e.backlog) > 0 }, e.accept)
	case engine.Connect:
		to := e.w.nodeAt(op.Peer)
		e.whenReady(f, to.hasPower, func() (int, error) { return e.connect(to) })
	case engine.Recv, engine.Peek:
		s, atLeast := e.socket(op.FD), 1
		if len(s.received) == 0 {
			atLeast = s.lowWater
		}
		e.whenReady(f, func() bool { return s.canReceive(atLeast) }, func() (int, error) { return e.receive(s, op) })
	case engine.Send, engine.PipeToSocket:
		s := e.socket(op.FD)
		e.whenReady(f, s.canSend, func() (int, error) { return e.send(s, op) })
	default:
		e.w.after(&e.process, e.diskOfFd(op.FD).lag(), func() {
			n, err := e.fileOp(op)
			e.complete(f, n, err)
		})
	}
}

// whenReady performs a socket operation once it would not block, unless it is canceled first.
func (e *loopEngine) whenReady(f *flight, ready func() bool, perform func() (int, error)) {
	var attempt func()
	attempt = func() {
		switch {
		case f.over:
		case ready():
			n, err := perform()
			e.complete(f, n, err)
		default:
			e.w.when(&e.process, func() bool { return f.over || ready() }, never, attempt)
		}
	}
	e.w.after(&e.process, e.w.lag(e.name), attempt)
}

func (e *loopEngine) complete(f *flight, n int, err error) {
	f.over, f.n, f.err = true, n, err
	e.flights = slices.DeleteFunc(e.flights, func(other *flight) bool { return other == f })
	e.completed = append(e.completed, f)
	if e.w.note(e.name, kindNames[f.op.Kind], int(f.op.Offset), n); err != nil {
		e.w.say(e.name, "  failed: %v", err)
	}
	switch next := f.op.Next; {
	case next == nil:
	case err == nil && n == totalLen(f.op.Bufs):
		e.Submit(next)
	default:
		e.w.see(e.name, chainBroken)
		e.complete(&flight{op: next}, 0, engine.ErrCanceled)
	}
}

func totalLen(bufs [][]byte) (n int) {
	for _, buf := range bufs {
		n += len(buf)
	}
	return n
}

func (e *loopEngine) Cancel(op *engine.Op) {
	i := slices.IndexFunc(e.flights, func(f *flight) bool { return f.op == op })
	if i < 0 {
		return
	}
	f := e.flights[i]
	e.w.after(&e.process, e.w.latency(), func() {
		if !f.over {
			e.w.see(e.name, opCanceled)
			e.complete(f, 0, engine.ErrCanceled)
		}
	})
}

func (e *loopEngine) Wait(timeout time.Duration) {
	if timeout < 0 {
		timeout = never
	}
	e.w.await(e.hasNews, timeout)
	e.woken = false
}

func (e *loopEngine) Dispatch() {
	completed := shuffled(e.w, e.completed)
	e.completed = nil
	for _, f := range completed {
		f.op.Done(f.n, f.err)
	}
}

func (e *loopEngine) HasWork() bool       { return false }
func (e *loopEngine) InFlight() int       { return len(e.flights) }
func (e *loopEngine) Wake()               { e.woken = true }
func (e *loopEngine) Now() time.Duration  { return e.w.now }
func (e *loopEngine) Offload(work func()) { e.Go(work) }

func (e *loopEngine) Close() error {
	if n := len(e.flights) + len(e.completed); n > 0 {
		e.w.fail("%s closes an engine with %d operations in flight", e.name, n)
	}
	return nil
}

func (e *loopEngine) socket(fd int) *socket {
	s, ok := e.descriptors[fd].(*socket)
	if !ok {
		panic("a socket is used after it was closed")
	}
	return s
}

func (e *loopEngine) accept() (int, error) {
	s := e.backlog[0]
	e.backlog = e.backlog[1:]
	return e.open(s), nil
}

func (e *loopEngine) connect(to *node) (int, error) {
	s, err := e.w.connect(e.name, e.node.address, to)
	if err != nil {
		return 0, err
	}
	return e.open(s), nil
}

func (e *loopEngine) receive(s *socket, op *engine.Op) (int, error) {
	n, err := s.peek(op.Buf)
	switch {
	case errors.Is(err, io.EOF):
		return 0, nil
	case op.Kind == engine.Recv:
		s.skip(n)
	default:
		e.w.see(e.name, peeked)
	}
	return n, err
}

func (e *loopEngine) send(s *socket, op *engine.Op) (int, error) {
	if op.Kind == engine.Send {
		return s.send(op.Buf)
	}
	p := e.pipe(op.Pipe.ReadEnd)
	n, err := s.send(p.bytes[:op.Len])
	p.bytes = p.bytes[n:]
	return n, err
}

func (e *loopEngine) Endpoints(fd int) (local, peer netip.AddrPort) {
	return e.socket(fd).address, e.socket(fd).peer.address
}

func (e *loopEngine) SetLowWater(fd, n int) { e.socket(fd).lowWater = n }

func (e *loopEngine) Skip(fd, n int) { e.socket(fd).skip(n) }

type pipe struct{ bytes []byte }

func (e *loopEngine) pipe(fd int) *pipe { return e.descriptors[fd].(*pipe) }

func (e *loopEngine) NewPipe(int) (engine.Pipe, error) {
	if e.w.oneIn(16) {
		return engine.Pipe{}, unix.EPERM // As past fs.pipe-user-pages-soft.
	}
	p := new(pipe)
	return engine.Pipe{ReadEnd: e.open(p), WriteEnd: e.open(p)}, nil
}

func (e *loopEngine) CloseFD(fd int) {
	if e.descriptors[fd] == nil || slices.ContainsFunc(e.flights, func(f *flight) bool { return f.op.FD == fd }) {
		panic("a descriptor is closed twice, or under an operation")
	}
	if s, ok := e.descriptors[fd].(*socket); ok {
		s.close()
	}
	delete(e.descriptors, fd)
}
