package engine

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

func TestConversation(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.pair()
		nearLocal, nearPeer := r.Endpoints(near)
		if farLocal, farPeer := r.Endpoints(far); !nearLocal.IsValid() || nearLocal != farPeer || nearPeer != farLocal {
			t.Errorf("%v to %v is %v to %v from the other end", nearLocal, nearPeer, farPeer, farLocal)
		}
		buf := make([]byte, 10)
		peek := r.startWaiting(Op{Kind: Peek, FD: far, Buf: buf})
		if r.InFlight() != 1 || r.HasWork() {
			t.Errorf("with one wait, %d are in flight; has work: %t", r.InFlight(), r.HasWork())
		}
		r.want(r.start(Op{Kind: Send, FD: near, Buf: []byte("hello")}), 5, nil)
		r.want(peek, 5, nil)
		r.Skip(far, 2)
		if n := r.do(Op{Kind: Recv, FD: far, Buf: buf}); string(buf[:n]) != "llo" {
			t.Errorf("after a skip came %q", buf[:n])
		}
		end := r.startWaiting(Op{Kind: Recv, FD: far, Buf: buf})
		expect.OK(t, unix.Shutdown(near, unix.SHUT_WR))
		r.want(end, 0, nil)
	})
}

func TestSkipOnADomainSocket(t *testing.T) {
	data := randomBytes(2*len(skipped) + 10)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.domainPair()
		r.want(r.start(Op{Kind: Send, FD: near, Buf: data}), len(data), nil)
		buf := make([]byte, len(data))
		r.want(r.start(Op{Kind: Peek, FD: far, Buf: buf}), len(data), nil)
		r.Skip(far, len(data)-3)
		if n := r.do(Op{Kind: Recv, FD: far, Buf: buf}); !bytes.Equal(buf[:n], data[len(data)-3:]) {
			t.Errorf("after a skip came %d bytes, or the wrong ones", n)
		}
	})
}

func TestLongSendWaitsForRoomWhileItsSocketWaitsForAnAnswer(t *testing.T) {
	data := randomBytes(2 << 20)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.pair()
		answer := r.startWaiting(Op{Kind: Recv, FD: near, Buf: make([]byte, 10)})
		if !bytes.Equal(r.carry(r.start(Op{Kind: Send, FD: near, Buf: data}), far, len(data)), data) {
			t.Error("other bytes arrived")
		}
		write(t, far, "ok")
		r.want(answer, 2, nil)
	})
}

func TestLowWaterHoldsBackAWaitingReceive(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.pair()
		r.SetLowWater(far, 4)
		peek := r.startWaiting(Op{Kind: Peek, FD: far, Buf: make([]byte, 10)})
		write(t, near, "abc")
		r.wantWaiting(peek)
		write(t, near, "de")
		r.want(peek, 5, nil)
	})
}

func TestCancelEndsEveryKindOfWait(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		listener, _ := r.listen(1)
		full, _ := r.domainPair()
		fill(t, full)
		pipe, buf := r.pipe(), make([]byte, 10)
		write(t, pipe.WriteEnd, "abc")
		for _, op := range []Op{
			{Kind: Accept, FD: listener}, {Kind: Recv, FD: full, Buf: buf}, {Kind: Peek, FD: full, Buf: buf}, {Kind: Send, FD: full, Buf: buf},
			{Kind: SendFiles, FD: full, Buf: buf, Files: []int{pipe.ReadEnd}}, {Kind: PipeToSocket, FD: full, Pipe: pipe, Len: 3},
		} {
			c := r.prepare(op)
			for turns := range 4 { // It is canceled at each stage of its flight.
				r.submit(c)
				for range turns {
					r.turn(0)
				}
				r.Cancel(&c.Op)
				r.Cancel(&c.Op)
				r.want(c, 0, ErrCanceled)
			}
		}
	})
}

func TestCancelLosesNoBytesAndSparesTheNextOperation(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.domainPair()
		c := r.prepare(Op{Kind: Recv, FD: far, Buf: make([]byte, 10)})
		for round := range 16 {
			r.submit(c)
			for range round % 4 {
				r.turn(0)
			}
			write(t, near, "x")
			if round/4%2 == 0 {
				r.Wait(0) // Complete, perhaps, but not yet dispatched.
			}
			r.Cancel(&c.Op)
			if errors.Is(r.await(c).err, ErrCanceled) {
				r.submit(c)
			}
			r.want(c, 1, nil)

			r.Cancel(&c.Op)
			r.wantWaiting(r.submit(c))
			write(t, near, "yz")
			r.want(c, 2, nil)
		}
	})
}

func TestConnectThatFailsClosesItsSocket(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		wantClosed := func(c *call, err error) {
			t.Helper()
			r.want(c, 0, err)
			if _, open := unix.GetsockoptInt(c.FD, unix.SOL_SOCKET, unix.SO_TYPE); open == nil {
				t.Errorf("the socket is still open after %v", err)
			}
		}
		_, address := r.listen(1)
		connect := Op{Kind: Connect, Peer: address, Socket: narrow}
		for { // Until the backlog is full, if need be.
			c := r.start(connect)
			r.turn(0)
			if r.Cancel(&c.Op); r.await(c).err != nil {
				wantClosed(c, ErrCanceled)
				break
			}
			r.closeLater(c.n)
		}

		bound, err := newSocket(address, 0, narrow) // It holds a port, and does not listen.
		expect.OK(t, err)
		r.closeLater(bound)
		expect.OK(t, unix.Bind(bound, &unix.SockaddrInet4{Addr: address.Addr().As4()}))
		connect.Peer = addrPort(unix.Getsockname(bound))
		wantClosed(r.start(connect), unix.ECONNREFUSED)
	})
}

func TestResetEndsBothHalvesAndRaisesNoSignal(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.connection()
		r.closeLater(near)
		recv := r.startWaiting(Op{Kind: Recv, FD: near, Buf: make([]byte, 1)})
		expect.OK(t, unix.SetsockoptLinger(far, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))
		r.CloseFD(far)
		r.want(recv, 0, unix.ECONNRESET)

		pipe := r.pipe()
		write(t, pipe.WriteEnd, "abc")
		r.want(r.start(Op{Kind: Send, FD: near, Buf: []byte("abc")}), 0, unix.EPIPE)
		r.want(r.start(Op{Kind: PipeToSocket, FD: near, Pipe: pipe, Len: 3}), 0, unix.EPIPE)
	})
}

func TestPeerThatHasClosedItsHalfGetsTheRestWithoutASpin(t *testing.T) {
	data := randomBytes(1 << 20)
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.pair()
		expect.OK(t, unix.Shutdown(far, unix.SHUT_WR))
		pipe := r.pipe()
		write(t, pipe.WriteEnd, string(data))
		out := r.start(Op{Kind: PipeToSocket, FD: near, Pipe: pipe, Len: len(data)})
		began, turns := r.Now(), r.turns
		for r.turns < turns+200 && r.Now() < began+20*time.Millisecond {
			if r.turn(5 * time.Millisecond); out.done {
				out.Len -= r.succeed(out)
				r.submit(out)
			}
		}
		if r.turns == turns+200 && r.Now() < began+20*time.Millisecond {
			t.Error("the loop spins")
		}
		sent := make([]byte, len(data)-out.Len)
		for rest := sent; len(rest) > 0; {
			rest = rest[r.do(Op{Kind: Recv, FD: far, Buf: rest}):]
		}
		if !bytes.Equal(append(sent, r.carry(out, far, out.Len)...), data) {
			t.Error("other bytes arrived")
		}
	})
}

func TestFilesTravelWithTheLastByte(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		near, far := r.domainPair()
		file, _ := r.file([]byte("lent"))
		r.want(r.start(Op{Kind: SendFiles, FD: near, Buf: []byte("reply."), Files: []int{file}}), 6, nil)
		buf, control := make([]byte, 5), make([]byte, unix.CmsgSpace(4))
		r.want(r.start(Op{Kind: Recv, FD: far, Buf: buf}), 5, nil)
		_, _, _, _, err := unix.Recvmsg(far, buf, control, 0)
		expect.OK(t, err)
		messages, err := unix.ParseSocketControlMessage(control)
		expect.OK(t, err)
		files, err := unix.ParseUnixRights(&messages[0])
		expect.OK(t, err)
		r.closeLater(files...)
		if n := r.do(Op{Kind: Read, FD: files[0], Buf: buf}); string(buf[:n]) != "lent" {
			t.Errorf("the file that came holds %q", buf[:n])
		}
	})
}

func TestSocketMovesBetweenEnginesAndItsNumberIsUsedAgain(t *testing.T) {
	onEach(t, Options{}, func(t *testing.T, r *rig) {
		other := newRig(t, variant{name: "epoll"}, Options{})
		waitsOn := func(r *rig, near, far int) {
			t.Helper()
			c := r.startWaiting(Op{Kind: Recv, FD: far, Buf: make([]byte, 1)})
			write(t, near, "x")
			r.want(c, 1, nil)
		}
		near, far := r.connection()
		r.closeLater(near)
		nextNear, nextFar := r.pair()
		waitsOn(r, near, far)
		waitsOn(other, near, far)
		r.turn(time.Nanosecond)
		if e, ok := r.Engine.(*epoll); ok && e.sockets[far].events != 0 {
			t.Error("a socket that has moved on still wakes its first engine")
		}
		waitsOn(r, near, far) // And r does not sleep again before the number has a new meaning.

		other.CloseFD(far)
		same, err := unix.FcntlInt(uintptr(nextFar), unix.F_DUPFD_CLOEXEC, far)
		expect.OK(t, err)
		r.closeLater(same)
		waitsOn(r, nextNear, same)
	})
}
