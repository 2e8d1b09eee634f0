package rpc

import (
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

// negotiate tells a client that opened with SASL to go on without it. Readers of
// open files do so even on unsecured clusters, since they hold an empty block token.
// Success at once is how a server says that it has only simple authentication.
func (c *serverConn) negotiate(header *pb.RpcRequestHeaderProto, body []byte) *RemoteError {
	var step pb.RpcSaslProto
	if _, err := cutMessage(body, &step); err != nil {
		return undecodable(err)
	}
	choseSimple := step.GetState() == pb.RpcSaslProto_INITIATE &&
		len(step.GetAuths()) == 1 && step.GetAuths()[0].GetMethod() == "SIMPLE"
	switch {
	case step.GetState() == pb.RpcSaslProto_NEGOTIATE:
		c.reply(header, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_SUCCESS)}, nil)
	case choseSimple: // Takes no reply.
	default:
		return unauthorized("only SIMPLE authentication is enabled")
	}
	c.stage = wantContext
	return nil
}

func (c *serverConn) readContext(body []byte) *RemoteError {
	var context pb.IpcConnectionContextProto
	if _, err := cutMessage(body, &context); err != nil {
		return undecodable(err)
	}
	c.caller.User = context.GetUserInfo().GetEffectiveUser()
	c.stage = wantCalls
	return nil
}
