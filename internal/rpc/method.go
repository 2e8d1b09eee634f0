package rpc

import (
	"context"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire/pb"
)

// Method serves one method of a protocol. Its context ends when the server gives
// up on the calls in progress.
type Method func(ctx context.Context, caller Caller, body []byte) (proto.Message, error)

// Protocol is a protocol's methods by name.
type Protocol map[string]Method

// Handle makes a Method of a function on parsed messages.
func Handle[T any, Request interface {
	*T
	proto.Message
}, Response proto.Message](serve func(context.Context, Caller, Request) (Response, error)) Method {
	return func(ctx context.Context, caller Caller, body []byte) (proto.Message, error) {
		request := Request(new(T))
		if _, err := cutMessage(body, request); err != nil {
			return nil, err
		}
		return serve(ctx, caller, request)
	}
}

// findMethod looks up the method that header names.
func findMethod(protocols map[string]Protocol, header *pb.RequestHeaderProto) (Method, error) {
	protocolName, name := header.GetDeclaringClassProtocolName(), header.GetMethodName()
	protocol, ok := protocols[protocolName]
	if !ok {
		return nil, Errorf(noSuchProtocolException, "Unknown protocol: %s", protocolName).
			with(pb.RpcResponseHeaderProto_ERROR_NO_SUCH_PROTOCOL)
	}
	if v := header.GetClientProtocolVersion(); v != protocolVersion {
		return nil, Errorf(versionMismatch, "%s is at version %d here, not %d", protocolName, protocolVersion, v).
			with(pb.RpcResponseHeaderProto_ERROR_RPC_VERSION_MISMATCH)
	}
	method, ok := protocol[name]
	if !ok {
		return nil, Errorf(noSuchMethodException, "Unknown method %s called on %s", name, protocolName).
			with(pb.RpcResponseHeaderProto_ERROR_NO_SUCH_METHOD)
	}
	return method, nil
}
