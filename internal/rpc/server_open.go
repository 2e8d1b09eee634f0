package rpc

import (
	"context"
	"encoding/binary"
	"fmt"

	"ringnode/internal/wire/pb"
)

// stage is what a connection must send next, in words for an error message.
type stage string

const (
	wantSASL    stage = "a SASL negotiation"
	wantContext stage = "the connection context"
	wantCalls   stage = "a call"
)

const (
	httpGet    = "GET "
	httpAnswer = "HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n" +
		"This is the DataNode's Hadoop IPC port. Its web interface is at dfs.datanode.http.address.\r\n"
)

func (c *serverConn) readPreamble() error {
	preamble, err := c.await(func() ([]byte, error) { return c.frames.take(preambleLen) })
	if err != nil {
		return err
	}
	opening, version, auth := string(preamble[:len(magic)]), preamble[len(magic)], preamble[preambleLen-1]
	switch {
	case opening == httpGet:
		c.write([]byte(httpAnswer))
		return badHeader("HTTP request on the IPC port")
	case opening != magic:
		return c.refuse(nil, Errorf(versionMismatch, "not Hadoop RPC: the connection opens with %q", preamble).
			with(pb.RpcResponseHeaderProto_FATAL_VERSION_MISMATCH))
	case version != rpcVersion:
		return c.refuseVersion(version)
	case auth == authNone && c.server.opts.Kerberos != nil:
		return c.refuse(nil, c.server.notEnabled(Simple))
	case auth == authNone:
		c.stage = wantContext
	case auth == authSASL:
		c.stage = wantSASL
	default:
		return c.refuse(nil, unauthorized(fmt.Sprintf("unknown authentication protocol %d", int8(auth))))
	}
	return nil
}

// refuseVersion answers in a form that a client of that version can read.
func (c *serverConn) refuseVersion(version byte) error {
	refusal := Errorf(versionMismatch, "Server IPC version %d cannot communicate with client version %d", rpcVersion, version).
		with(pb.RpcResponseHeaderProto_FATAL_VERSION_MISMATCH)
	if version > rpcVersion {
		return c.refuse(nil, refusal)
	}
	// Before protobuf: call id -1, status -1 for fatal, then two counted strings.
	old := []byte("\xff\xff\xff\xff\xff\xff\xff\xff")
	for _, s := range []string{refusal.Class, refusal.Message} {
		old = append(binary.BigEndian.AppendUint32(old, uint32(len(s))), s...)
	}
	c.write(old)
	return refusal
}

// readContext settles who calls, and whether it may.
func (c *serverConn) readContext(body []byte) *RemoteError {
	var stated pb.IpcConnectionContextProto
	if _, err := cutMessage(body, &stated); err != nil {
		return undecodable(err)
	}
	caller, effective := &c.caller, stated.GetUserInfo().GetEffectiveUser()
	switch {
	case caller.Auth == Simple:
		caller.User, caller.Proxy = effective, stated.GetUserInfo().GetRealUser()
	case effective == "" || effective == caller.User:
	case caller.Auth == Token:
		return unauthorized(fmt.Sprintf("the token is of user %q, and the client claims to be %.100q", caller.User, effective))
	default:
		caller.User, caller.Proxy = effective, caller.User
	}

	ctx, cancel := context.WithDeadline(c.server.draining, c.openBy)
	defer cancel()
	policy := c.server.opts.Policy
	user, err := policy.Identify(ctx, caller.User, caller.Proxy, c.peer.Addr())
	if err == nil {
		err = policy.Admit(ctx, user, stated.GetProtocol(), c.peer.Addr())
	}
	if err != nil {
		c.server.tally.note(func(s *Stats) { s.AuthorizationFailures++ })
		return Errorf(AuthorizationException, "%v", err).with(pb.RpcResponseHeaderProto_FATAL_UNAUTHORIZED)
	}
	c.server.tally.note(func(s *Stats) { s.AuthorizationSuccesses++ })
	caller.Short, c.user, c.protocol = user.Short, user, stated.GetProtocol()
	c.stage, c.frames.limit = wantCalls, c.server.opts.MaxRequest
	return nil
}
