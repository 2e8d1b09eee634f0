package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// acceptCall plays a server up to the first call, and returns that call's header.
func acceptCall(t *testing.T, listener net.Listener) (*rawConn, *pb.RpcRequestHeaderProto) {
	t.Helper()
	socket, err := listener.Accept()
	expect.OK(t, err)
	conn, header := newRawConn(t, socket), new(pb.RpcRequestHeaderProto)
	_, err = conn.frames.take(preambleLen)
	expect.OK(t, err)
	conn.receive(header, new(pb.IpcConnectionContextProto))
	conn.receive(header)
	return conn, header
}

func success(request *pb.RpcRequestHeaderProto, response string) string {
	return frame(replyHeader(request, pb.RpcResponseHeaderProto_SUCCESS), say(response))
}

func TestCallsShareAConnectionAndOvertakeEachOther(t *testing.T) {
	r := newRig(t, ServerOptions{MaxConnections: 1})
	c := clientOf(t, r, ClientOptions{})
	slow := askLater(t.Context(), c, "hold", "slow")
	<-r.held

	var callers sync.WaitGroup
	for i := range 16 {
		callers.Go(func() {
			for j := range 20 {
				if err := <-askLater(t.Context(), c, "echo", fmt.Sprint(i, j, strings.Repeat("x", j*j*j*10))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	callers.Wait()
	close(r.release)
	expect.OK(t, <-slow)
}

func TestCancelledCallHandsOverAHalfReadReply(t *testing.T) {
	listener := listen(t, "127.0.0.1:0")
	c := clientOf(t, listener, ClientOptions{})
	ctx, cancel := context.WithCancel(t.Context())
	first := askLater(ctx, c, "echo", "first")
	conn, header := acceptCall(t, listener)
	late := success(header, "first")
	second := askLater(t.Context(), c, "echo", "second")
	conn.receive(header)

	conn.send(late[:9])
	cancel()
	if err := <-first; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
	conn.send(late[9:] + success(header, "second"))
	expect.OK(t, <-second)
	conn.expectEnd()
}

func TestCallToAFrozenServerTimesOut(t *testing.T) {
	listener := listen(t, "127.0.0.1:0") // Accepts nothing, like a frozen process.
	c := clientOf(t, listener, ClientOptions{CallTimeout: 50 * time.Millisecond})
	// The second request is more than the sockets hold, so it times out while being sent.
	for _, request := range []string{"short", strings.Repeat("x", 16<<20)} {
		if _, err := ask(t.Context(), c, "echo", request); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v, want a timeout", err)
		}
	}
}

func TestAbandonedCallRetiresItsConnection(t *testing.T) {
	r := newRig(t, ServerOptions{})
	c := clientOf(t, r, ClientOptions{})
	before, err := ask(t.Context(), c, "addr", "")
	expect.OK(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	abandoned := askLater(ctx, c, "hold", "")
	<-r.held
	cancel()
	if err := <-abandoned; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want it cancelled", err)
	}
	if after, err := ask(t.Context(), c, "addr", ""); err != nil || after == before {
		t.Errorf("called from %s, then from %s: %v", before, after, err)
	}
}

func TestWaitingCallPings(t *testing.T) {
	listener := listen(t, "127.0.0.1:0")
	done := askLater(t.Context(), clientOf(t, listener, ClientOptions{PingInterval: time.Millisecond}), "echo", "x")
	conn, header := acceptCall(t, listener)
	for range 3 {
		var ping pb.RpcRequestHeaderProto
		if conn.receive(&ping); ping.GetCallId() != pingCallID {
			t.Fatalf("got {%v}, want a ping", &ping)
		}
	}
	conn.send(success(header, "x"))
	expect.OK(t, <-done)
}

func TestBrokenRepliesFailTheCallAndNotTheClient(t *testing.T) {
	fatal := replyHeader(nil, pb.RpcResponseHeaderProto_FATAL)
	fatal.ExceptionClassName = new(AccessControlException)
	is := func(want error) func(error) bool { return func(err error) bool { return errors.Is(err, want) } }
	listener := listen(t, "127.0.0.1:0")
	c := clientOf(t, listener, ClientOptions{MaxReply: 1000})
	for _, tc := range []struct {
		name, reply string
		want        func(error) bool
	}{
		{"nothing", "", is(errHungUp)},
		{"half a frame", "\x00\x00\x00\x09abc", is(errHungUp)},
		{"over the limit", "\x00\x00\x03\xe9", is(wire.ErrTooLarge)},
		{"a web server", "HTTP/1.1 400 Bad Request\r\n", is(wire.ErrTooLarge)},
		{"empty frame", "\x00\x00\x00\x00", is(wire.ErrMalformed)},
		{"fatal", frame(fatal), func(err error) bool { return IsClass(err, AccessControlException) }},
	} {
		done := askLater(t.Context(), c, "echo", "x")
		conn, _ := acceptCall(t, listener)
		conn.send(tc.reply)
		expect.OK(t, conn.Close())
		if err := <-done; !tc.want(err) {
			t.Errorf("%s: got %v", tc.name, err)
		}
	}
}

func TestIdleConnectionThatTheServerClosedCostsNoCall(t *testing.T) {
	listener := listen(t, "127.0.0.1:0")
	c := clientOf(t, listener, ClientOptions{})
	for range 2 {
		done := askLater(t.Context(), c, "echo", "x")
		conn, header := acceptCall(t, listener)
		conn.send(success(header, "x"))
		expect.OK(t, <-done)
		expect.OK(t, conn.Close())
		for c.current.quiet() || time.Since(c.current.idleSince) <= probeAfterIdle {
			time.Sleep(time.Millisecond)
		}
	}
}

func TestRefusedDialIsAnError(t *testing.T) {
	// A socket that is bound and not listening keeps its port from everybody else.
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	expect.OK(t, err)
	defer func() { expect.OK(t, syscall.Close(fd)) }()
	expect.OK(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(fd)
	expect.OK(t, err)
	c := NewClient(ClientOptions{Address: fmt.Sprint("127.0.0.1:", bound.(*syscall.SockaddrInet4).Port)})
	defer c.Close()
	for range 2 {
		if _, err := ask(t.Context(), c, "echo", ""); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("got %v, want the connection refused", err)
		}
	}
}

func TestUnencodableRequestLeavesTheConnectionUsable(t *testing.T) {
	c := clientOf(t, newRig(t, ServerOptions{}), ClientOptions{})
	if err := c.Call(t.Context(), "echo", new(text), new(text)); err == nil || !strings.Contains(err.Error(), "blockPoolId") {
		t.Errorf("got %v, want the missing field named", err)
	}
	expect.OK(t, <-askLater(t.Context(), c, "echo", "x"))
}

func TestCloseFailsCalls(t *testing.T) {
	r := newRig(t, ServerOptions{})
	c := clientOf(t, r, ClientOptions{})
	during := askLater(t.Context(), c, "hold", "")
	<-r.held
	c.Close()
	for _, done := range []<-chan error{during, askLater(t.Context(), c, "echo", "")} {
		if err := <-done; !errors.Is(err, ErrClosed) {
			t.Errorf("got %v, want ErrClosed", err)
		}
	}
}

func TestRemoteErrorLeavesOutTheStackTrace(t *testing.T) {
	err := &RemoteError{Class: IOException, Message: "disk full\n\tat org.apache.Some.method(Some.java:1)\n"}
	if got, want := err.Error(), "java.io.IOException: disk full"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
