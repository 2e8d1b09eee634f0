package rpc

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/wire/pb"
)

const (
	plainPreamble = "hrpc\x09\x00\x00"
	saslPreamble  = "hrpc\x09\x00\xdf"
)

func header(id int32) *pb.RpcRequestHeaderProto { return new(clientConn).header(id) }

func callFrame(id int32, method string, version uint64) string {
	return frame(header(id), &pb.RequestHeaderProto{
		MethodName: &method, DeclaringClassProtocolName: new(testProtocol), ClientProtocolVersion: &version,
	}, say("x"))
}

func saslFrame(state pb.RpcSaslProto_SaslState, methods ...string) string {
	step := &pb.RpcSaslProto{State: &state}
	for _, method := range methods {
		step.Auths = append(step.Auths, &pb.RpcSaslProto_SaslAuth{Method: &method, Mechanism: new("")})
	}
	return frame(header(saslCallID), step)
}

var contextFrame = frame(header(contextCallID),
	&pb.IpcConnectionContextProto{UserInfo: &pb.UserInformationProto{EffectiveUser: new("bob")}})

func (r *rig) open(t *testing.T, opening string) *rawConn {
	t.Helper()
	socket, err := net.Dial("tcp", r.Addr().String())
	expect.OK(t, err)
	conn := newRawConn(t, socket)
	conn.send(opening)
	return conn
}

func (c *rawConn) expectReply(id int32, want string) {
	c.t.Helper()
	var reply pb.RpcResponseHeaderProto
	var got text
	if c.receive(&reply, &got); int32(reply.GetCallId()) != id || got.GetBlockPoolId() != want {
		c.t.Errorf("got {%v} {%v}, want %q for call %d", &reply, &got, want, id)
	}
}

func (c *rawConn) expectEnd() {
	c.t.Helper()
	if got, err := c.frames.next(); !errors.Is(err, io.EOF) {
		c.t.Errorf("got %q, %v; want the end of the stream", got, err)
	}
}

func TestErrorsCarryClassAndDetail(t *testing.T) {
	r := newRig(t, ServerOptions{})
	for _, tc := range []struct {
		protocol, method, class string
		detail                  pb.RpcResponseHeaderProto_RpcErrorCodeProto
	}{
		{testProtocol, "fail", IOException, 1},
		{testProtocol, "throw", RetriableException, 1},
		{testProtocol, "nothing", noSuchMethodException, 2},
		{"other.Protocol", "echo", noSuchProtocolException, 3},
		{testProtocol, "partial", serverException, 5},
	} {
		_, err := ask(t.Context(), clientOf(t, r, ClientOptions{Protocol: tc.protocol}), tc.method, "")
		if remote, ok := errors.AsType[*RemoteError](err); !ok || remote.Class != tc.class || remote.Detail != tc.detail {
			t.Errorf("%s: got %v (%#v), want %s with %v", tc.method, err, remote, tc.class, tc.detail)
		}
	}
	if err := clientOf(t, r, ClientOptions{}).Call(t.Context(), "echo", new(pb.VersionRequestProto), new(text)); !IsClass(err, IOException) {
		t.Errorf("request that lacks a field: got %v", err)
	}

	conn := r.open(t, plainPreamble+contextFrame+callFrame(1, "echo", 2))
	var reply pb.RpcResponseHeaderProto
	if conn.receive(&reply); reply.GetErrorDetail() != pb.RpcResponseHeaderProto_ERROR_RPC_VERSION_MISMATCH {
		t.Errorf("protocol version 2: got {%v}", &reply)
	}
	conn.send(callFrame(2, "echo", 1))
	conn.expectReply(2, "x")
}

func TestSASLOpeningFallsBackToSimple(t *testing.T) {
	r := newRig(t, ServerOptions{})
	conn := r.open(t, saslPreamble+saslFrame(pb.RpcSaslProto_NEGOTIATE))
	var reply pb.RpcResponseHeaderProto
	var step pb.RpcSaslProto
	// hdfs-native panics on a token, and Java on a state other than success with no method offered.
	if conn.receive(&reply, &step); int32(reply.GetCallId()) != saslCallID || step.GetState() != pb.RpcSaslProto_SUCCESS || step.Token != nil {
		t.Fatalf("got {%v} {%v}", &reply, &step)
	}
	conn.send(contextFrame + frame(header(pingCallID)) + callFrame(0, "user", 1))
	conn.expectReply(0, "bob")

	conn = r.open(t, saslPreamble+saslFrame(pb.RpcSaslProto_INITIATE, "SIMPLE")+contextFrame+callFrame(7, "user", 1))
	conn.expectReply(7, "bob")
}

func TestBadInputEndsThatConnectionAlone(t *testing.T) {
	r := newRig(t, ServerOptions{MaxRequest: 1000})
	bystander := r.open(t, plainPreamble+contextFrame)
	writable := header(1)
	writable.RpcKind = new(pb.RpcKindProto_RPC_WRITABLE)
	const badHeader, undecodable, mismatch, unauthorized = 12, 13, 14, 15
	for _, tc := range []struct {
		name, wire string
		want       pb.RpcResponseHeaderProto_RpcErrorCodeProto
	}{
		{"another protocol", "SSH-2.0-x\r\n", mismatch},
		{"a later version", "hrpc\x0a\x00\x00", mismatch},
		{"unknown authentication", "hrpc\x09\x00\x51", unauthorized},
		{"a token", saslPreamble + saslFrame(pb.RpcSaslProto_INITIATE, "TOKEN"), unauthorized},
		{"context before SASL", saslPreamble + contextFrame, badHeader},
		{"SASL unannounced", plainPreamble + saslFrame(pb.RpcSaslProto_NEGOTIATE), badHeader},
		{"call before context", plainPreamble + callFrame(0, "echo", 1), badHeader},
		{"second context", plainPreamble + contextFrame + contextFrame, badHeader},
		{"unknown call id", plainPreamble + frame(header(-9)), badHeader},
		{"empty frame", plainPreamble + "\x00\x00\x00\x00", badHeader},
		{"frame over the limit", plainPreamble + "\x00\x00\x03\xe9", badHeader},
		{"negative length", plainPreamble + "\xff\xff\xff\xff", badHeader},
		{"writable call", plainPreamble + contextFrame + frame(writable), badHeader},
		{"call that names no method", plainPreamble + contextFrame + frame(header(1)), undecodable},
	} {
		t.Run(tc.name, func(t *testing.T) {
			conn := r.open(t, tc.wire)
			var reply pb.RpcResponseHeaderProto
			if conn.receive(&reply); reply.GetStatus() != pb.RpcResponseHeaderProto_FATAL || reply.GetErrorDetail() != tc.want {
				t.Errorf("got {%v}, want FATAL with %v", &reply, tc.want)
			}
			conn.expectEnd()
		})
	}
	bystander.send(callFrame(0, "echo", 1))
	bystander.expectReply(0, "x")
}

func TestOldClientIsToldInItsOwnFormat(t *testing.T) {
	got, err := io.ReadAll(newRig(t, ServerOptions{}).open(t, "hrpc\x04\x50\x00"))
	expect.OK(t, err)
	if want := "\xff\xff\xff\xff\xff\xff\xff\xff\x00\x00\x00\x29" + versionMismatch; !strings.HasPrefix(string(got), want) {
		t.Errorf("got %q, want it to start with %q", got, want)
	}
}

func TestBrowserIsToldOfTheWrongPort(t *testing.T) {
	client := http.Client{Transport: new(http.Transport)} // Uses no proxy.
	response, err := client.Get("http://" + newRig(t, ServerOptions{}).Addr().String())
	expect.OK(t, err)
	defer func() { expect.OK(t, response.Body.Close()) }()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusNotFound || !strings.Contains(string(body), "IPC port") {
		t.Errorf("got %s %q, %v", response.Status, body, err)
	}
}

func TestOnlyIdleConnectionsTimeOut(t *testing.T) {
	r := newRig(t, ServerOptions{IdleTimeout: 200 * time.Millisecond})
	busy := r.open(t, plainPreamble+contextFrame+callFrame(0, "hold", 1))
	<-r.held
	for _, opening := range []string{"", plainPreamble + contextFrame[:5]} {
		r.open(t, opening).expectEnd()
	}
	busy.send(callFrame(1, "echo", 1))
	busy.expectReply(1, "x")
	close(r.release)
	busy.expectReply(0, "x")
	busy.expectEnd()
}

func TestConnectionsAreBounded(t *testing.T) {
	r := newRig(t, ServerOptions{MaxConnections: 1})
	r.open(t, plainPreamble+contextFrame+callFrame(0, "echo", 1)).expectReply(0, "x")
	r.open(t, "").expectEnd()
}

func TestHandlersAreBounded(t *testing.T) {
	r := newRig(t, ServerOptions{MaxHandlers: 1})
	first := askLater(t.Context(), clientOf(t, r, ClientOptions{}), "hold", "")
	<-r.held
	impatient := clientOf(t, r, ClientOptions{CallTimeout: 100 * time.Millisecond})
	if _, err := ask(t.Context(), impatient, "echo", ""); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v while the one handler was busy", err)
	}
	close(r.release)
	expect.OK(t, <-first)
	expect.OK(t, <-askLater(t.Context(), clientOf(t, r, ClientOptions{}), "echo", ""))
}

func TestCloseLetsRepliesOut(t *testing.T) {
	r := newRig(t, ServerOptions{})
	idle := r.open(t, plainPreamble+contextFrame+callFrame(0, "echo", 1))
	idle.expectReply(0, "x")
	call := askLater(t.Context(), clientOf(t, r, ClientOptions{}), "hold", "last words")
	<-r.held

	closed := make(chan error, 1)
	go func() { closed <- r.Close(t.Context()) }()
	idle.expectEnd()
	if len(closed) > 0 {
		t.Error("Close returned during a call")
	}
	close(r.release)
	expect.OK(t, <-call)
	expect.OK(t, <-closed)
}

func TestCloseGivesUpOnAStuckCall(t *testing.T) {
	r := newRig(t, ServerOptions{})
	call := askLater(t.Context(), clientOf(t, r, ClientOptions{}), "hold", "")
	<-r.held
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.Close(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Close: got %v", err)
	}
	if err := <-call; err == nil {
		t.Error("the call succeeded")
	}
}
