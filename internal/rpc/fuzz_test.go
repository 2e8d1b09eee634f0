package rpc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

func headerOf(id int32) *pb.RpcRequestHeaderProto { return new(clientConn).header(id) }

func greeting() string {
	return string(appendPreamble(nil, authNone)) + frame(headerOf(contextCallID), &pb.IpcConnectionContextProto{Protocol: new(testProtocol)})
}

func callOf(id int32, method, request string) string {
	name := &pb.RequestHeaderProto{MethodName: &method, DeclaringClassProtocolName: new(testProtocol), ClientProtocolVersion: new(uint64(protocolVersion))}
	return frame(headerOf(id), name, say(request))
}

func dialRaw(t *testing.T, r *rig) *rawConn {
	conn, err := net.Dial("tcp", r.Addr().String())
	expect.OK(t, err)
	return newRawConn(t, conn)
}

func (r *rig) awaitMemory(t *testing.T, used int64) {
	t.Helper()
	expect.Eventually(t, fmt.Sprint(used, " bytes are in use"), func() bool { return r.memory.Used() == used })
}

// Whatever a client says, the server hangs up after it, keeps no memory, and serves the next.
func FuzzServer(f *testing.F) {
	f.Add(greeting() + callOf(0, "echo", "a") + frame(headerOf(pingCallID)) + callOf(1, "fail", "") + callOf(2, "none", ""))
	f.Add(string(appendPreamble(nil, authSASL)) + frame(headerOf(saslCallID), &pb.RpcSaslProto{State: new(pb.RpcSaslProto_NEGOTIATE)}) +
		frame(headerOf(saslCallID), &pb.RpcSaslProto{
			State: new(pb.RpcSaslProto_INITIATE), Token: []byte(`username="AA==",realm="default",nonce="n",cnonce="c"`),
			Auths: []*pb.RpcSaslProto_SaslAuth{{Method: new(string(Token)), Mechanism: new(mechanisms[Token])}},
		}))
	f.Add("GET / HTTP/1.1\r\n")
	keys := tokentest.Keyring(f, token.Options{}, "BP-1", 1)
	f.Fuzz(func(t *testing.T, stream string) {
		r := newRig(t, ServerOptions{Tokens: keys})
		if strings.Contains(stream, "hold") {
			return
		}
		c := dialRaw(t, r)
		if _, err := io.WriteString(c, stream); err == nil { // The server may hang up first.
			_ = c.Conn.(*net.TCPConn).CloseWrite()
		}
		if _, err := io.Copy(io.Discard, c); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the server does not hang up")
		}
		expect.OK(t, <-askLater(t.Context(), clientOf(t, r, ClientOptions{}), "echo", "next"))
		r.awaitMemory(t, 0)
	})
}

// Whatever a server says, the call ends. One that cannot know the token's password gets no call through.
func FuzzClient(f *testing.F) {
	success := func(id int32) *pb.RpcResponseHeaderProto {
		return replyHeader(headerOf(id), pb.RpcResponseHeaderProto_SUCCESS)
	}
	f.Add(false, frame(success(5), say("another's"))+frame(success(0), say("mine")))
	f.Add(false, frame(replyHeader(nil, pb.RpcResponseHeaderProto_FATAL)))
	f.Add(true, frame(success(saslCallID), &pb.RpcSaslProto{State: new(pb.RpcSaslProto_NEGOTIATE), Auths: []*pb.RpcSaslProto_SaslAuth{{
		Method: new(string(Token)), Mechanism: new(mechanisms[Token]), Challenge: []byte(`nonce="n",algorithm=md5-sess`),
	}}})+frame(success(saslCallID), &pb.RpcSaslProto{State: new(pb.RpcSaslProto_SUCCESS), Token: []byte("rspauth=0")})+frame(success(0), say("")))
	f.Fuzz(func(t *testing.T, withToken bool, stream string) {
		listener := listen(t, "127.0.0.1:0")
		var serving sync.WaitGroup
		defer serving.Wait()
		serving.Go(func() {
			if conn, err := listener.Accept(); err == nil { // The client may hang up at any step.
				_, _ = io.WriteString(conn, stream)
				_ = conn.(*net.TCPConn).CloseWrite()
				_, _ = io.Copy(io.Discard, conn)
				_ = conn.Close()
			}
		})
		opts := ClientOptions{CallTimeout: time.Minute}
		if withToken {
			opts.Token = &ClientToken{token.Token{Identifier: []byte("id"), Password: []byte("password")}, []sasl.QOP{sasl.Privacy, sasl.Authentication}}
		}
		c := clientOf(t, listener, opts)
		defer c.Close()
		if _, err := ask(t.Context(), c, "echo", "mine"); errors.Is(err, errCallTimeout) || withToken && err == nil {
			t.Errorf("got %v", err)
		}
	})
}

func TestSmallCallsPassWhenMemoryIsSpent(t *testing.T) {
	r := newRig(t, ServerOptions{})
	const all = memoryInRequests * defaultMaxRequest
	hog := dialRaw(t, r)
	hog.send(greeting() + string(binary.BigEndian.AppendUint32(nil, defaultMaxRequest)) + "announced alone")
	if !r.memory.Take(all) {
		t.Fatalf("an announcement holds %d bytes", r.memory.Used())
	}
	c, large := clientOf(t, r, ClientOptions{}), strings.Repeat("x", maxKeptBuffer)
	for _, done := range []<-chan error{askLater(t.Context(), c, "echo", "one"), askLater(t.Context(), c, "echo", "two")} {
		expect.OK(t, <-done)
	}
	if _, err := ask(t.Context(), c, "echo", large); err == nil {
		t.Error("a large call was taken")
	}
	r.memory.Give(all)
	expect.OK(t, <-askLater(t.Context(), c, "echo", large))
	c.Close()
	r.awaitMemory(t, 0)
}
