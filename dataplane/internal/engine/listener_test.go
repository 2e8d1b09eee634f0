package engine

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
)

func dial(t *testing.T, address netip.AddrPort) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", address.String())
	expect.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// onEachListener runs a test with the listener's O_NONBLOCK as another process may have left it.
func onEachListener(t *testing.T, test func(t *testing.T, r *rig, listener int, address netip.AddrPort)) {
	for _, nonblocking := range []bool{false, true} {
		t.Run(fmt.Sprint("O_NONBLOCK ", nonblocking), func(t *testing.T) {
			onEach(t, Options{}, func(t *testing.T, r *rig) {
				listener, address := r.listen(16)
				expect.OK(t, unix.SetNonblock(listener, nonblocking))
				test(t, r, listener, address)
				if flags, _ := unix.FcntlInt(uintptr(listener), unix.F_GETFL, 0); flags&unix.O_NONBLOCK != 0 != nonblocking {
					t.Error("the listener's flag has changed")
				}
			})
		})
	}
}

func TestCanceledAcceptLeavesItsConnectionToTheSuccessor(t *testing.T) {
	onEachListener(t, func(t *testing.T, old *rig, listener int, address netip.AddrPort) {
		inherited, err := unix.Dup(listener)
		expect.OK(t, err)
		old.closeLater(inherited)
		successor := newRig(t, old.variant, Options{})
		for round := range 8 {
			theirs := successor.prepare(Op{Kind: Accept, FD: inherited})
			if round%2 == 0 {
				successor.wantWaiting(successor.submit(theirs))
			}
			ours := old.startWaiting(Op{Kind: Accept, FD: listener})
			if round%2 == 1 {
				successor.wantWaiting(successor.submit(theirs))
			}
			client := dial(t, address)
			awaitReadable(t, listener)
			for range round / 2 {
				old.turn(0)
			}
			old.Cancel(&ours.Op)

			winner := ours
			if errors.Is(old.await(ours).err, ErrCanceled) {
				winner = successor.await(theirs)
			} else {
				successor.wantWaiting(theirs) // It was woken for nothing, and must not block.
				successor.Cancel(&theirs.Op)
				successor.want(theirs, 0, ErrCanceled)
			}
			expect.OK(t, winner.err)
			if _, peer := old.Endpoints(winner.n); peer.String() != client.LocalAddr().String() {
				t.Errorf("round %d: accepted %v, want %v", round, peer, client.LocalAddr())
			}
			old.CloseFD(winner.n)
		}
	})
}

func TestAcceptTakesABacklogAndCannotBeLeftBlocked(t *testing.T) {
	onEachListener(t, func(t *testing.T, r *rig, listener int, address netip.AddrPort) {
		for range 5 {
			dial(t, address)
		}
		for range 5 {
			fd := r.do(Op{Kind: Accept, FD: listener})
			r.closeLater(fd)
			if flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0); flags&unix.O_NONBLOCK == 0 {
				t.Error("an accepted socket blocks")
			}
		}
		// This is the call that an engine is in when another process has taken the connection that it saw.
		if _, _, err := unix.Accept4(listener, 0); !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
			t.Errorf("with no connection left: %v", err)
		}
	})
}

func TestTurnAway(t *testing.T) {
	for _, nonblocking := range []bool{false, true} {
		listener, address, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), 16, narrow)
		expect.OK(t, err)
		expect.OK(t, unix.SetNonblock(listener, nonblocking))
		closeListener := TurnAway(listener)
		for range 3 {
			if n, err := dial(t, address).Read(make([]byte, 1)); err == nil {
				t.Errorf("read %d bytes", n)
			}
		}
		expect.OK(t, closeListener())
	}
}
