package rpc

import (
	"cmp"
	"errors"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

// reply answers a request with response, or with err if there is one.
func (c *serverConn) reply(request *pb.RpcRequestHeaderProto, response proto.Message, err error) {
	if err != nil {
		remote, ok := errors.AsType[*RemoteError](err)
		if !ok {
			remote = &RemoteError{Class: IOException, Message: err.Error()}
		}
		c.sendError(request, pb.RpcResponseHeaderProto_ERROR, remote)
		return
	}
	frame, err := appendFrame(nil, replyHeader(request, pb.RpcResponseHeaderProto_SUCCESS), response)
	if err != nil {
		c.sendError(request, pb.RpcResponseHeaderProto_ERROR,
			Errorf(serverException, "%v", err).with(pb.RpcResponseHeaderProto_ERROR_SERIALIZING_RESPONSE))
		return
	}
	c.write(frame)
}

// refuse tells the client why its connection ends, and returns that. Clients read
// no further, so the calls in progress are answered first. The request may be nil.
func (c *serverConn) refuse(request *pb.RpcRequestHeaderProto, why *RemoteError) error {
	c.running.Wait()
	c.sendError(request, pb.RpcResponseHeaderProto_FATAL, why)
	return why
}

func (c *serverConn) sendError(request *pb.RpcRequestHeaderProto, status pb.RpcResponseHeaderProto_RpcStatusProto, e *RemoteError) {
	header := replyHeader(request, status)
	header.ExceptionClassName, header.ErrorMsg = &e.Class, &e.Message
	header.ErrorDetail = new(cmp.Or(e.Detail, pb.RpcResponseHeaderProto_ERROR_APPLICATION))
	frame, err := appendFrame(nil, header)
	if err != nil {
		panic(err) // replyHeader sets every required field.
	}
	c.write(frame)
}

func replyHeader(request *pb.RpcRequestHeaderProto, status pb.RpcResponseHeaderProto_RpcStatusProto) *pb.RpcResponseHeaderProto {
	id := int32(unknownCallID)
	if request != nil {
		id = request.GetCallId()
	}
	return &pb.RpcResponseHeaderProto{
		CallId:              new(uint32(id)),
		Status:              &status,
		ServerIpcVersionNum: new(uint32(rpcVersion)),
		ClientId:            request.GetClientId(),
		RetryCount:          new(request.GetRetryCount()),
	}
}

func badHeader(format string, args ...any) *RemoteError {
	return Errorf(serverException, format, args...).with(pb.RpcResponseHeaderProto_FATAL_INVALID_RPC_HEADER)
}

func undecodable(err error) *RemoteError {
	return Errorf(serverException, "%v", err).with(pb.RpcResponseHeaderProto_FATAL_DESERIALIZING_REQUEST)
}

func unauthorized(why string) *RemoteError {
	return Errorf(AccessControlException, "%s", why).with(pb.RpcResponseHeaderProto_FATAL_UNAUTHORIZED)
}
