package namenodes

import (
	"context"
	"net"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// meddler sees each call on its way to a NameNode. It may wait, fail the call, or pass it on.
type meddler func(ctx context.Context, request proto.Message, passOn func() error) error

// startRelay returns the configuration that makes a node reach its NameNode through meddle.
func startRelay(t *testing.T, nn *cluster.NameNode, meddle meddler) cluster.Conf {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	r := &relay{meddle, rpc.NewClient(rpc.ClientOptions{Address: nn.ServiceAddr, Protocol: rpc.DatanodeProtocol, User: "relay"}), rpc.Protocol{}}
	forward[*pb.VersionResponseProto, pb.VersionRequestProto](r, "versionRequest")
	forward[*pb.RegisterDatanodeResponseProto, pb.RegisterDatanodeRequestProto](r, "registerDatanode")
	forward[*pb.HeartbeatResponseProto, pb.HeartbeatRequestProto](r, "sendHeartbeat")
	forward[*pb.BlockReportResponseProto, pb.BlockReportRequestProto](r, "blockReport")
	server := rpc.Serve(listener, rpc.ServerOptions{MaxRequest: 1 << 20, Protocols: map[string]rpc.Protocol{rpc.DatanodeProtocol: r.methods}})
	t.Cleanup(func() {
		_ = server.Close(t.Context()) // The context has ended, which frees the calls that are held.
		r.upstream.Close()
	})
	return cluster.Conf{nn.Key("dfs.namenode.servicerpc-address"): listener.Addr().String()}
}

type relay struct {
	meddle   meddler
	upstream *rpc.Client
	methods  rpc.Protocol
}

func forward[Response proto.Message, T any, Request interface {
	*T
	proto.Message
}](r *relay, method string) {
	r.methods[method] = rpc.Handle(func(ctx context.Context, _ rpc.Caller, request Request) (proto.Message, error) {
		var kind Response
		reply := kind.ProtoReflect().New().Interface()
		return reply, r.meddle(ctx, request, func() error { return r.upstream.Call(ctx, method, request, reply) })
	})
}
