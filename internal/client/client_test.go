package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func fakeNameNode(t *testing.T, methods rpc.Protocol) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	server := rpc.Serve(listener, rpc.ServerOptions{Protocols: map[string]rpc.Protocol{clientProtocol: methods}})
	t.Cleanup(func() { check(t, server.Close(context.Background())) })
	return listener.Addr().String()
}

// answers is a method that gives each message or error in turn, and then the last for ever.
func answers(script ...any) rpc.Method {
	var calls atomic.Int64
	return func(context.Context, rpc.Caller, []byte) (proto.Message, error) {
		answer := script[min(int(calls.Add(1)), len(script))-1]
		if err, ok := answer.(error); ok {
			return nil, err
		}
		return answer.(proto.Message), nil
	}
}

func serverDefaults(encrypt bool) *pb.GetServerDefaultsResponseProto {
	return &pb.GetServerDefaultsResponseProto{ServerDefaults: &pb.FsServerDefaultsProto{
		BlockSize: new(uint64(1 << 20)), BytesPerChecksum: new(uint32(512)), Replication: new(uint32(3)),
		WritePacketSize: new(uint32), FileBufferSize: new(uint32), EncryptDataTransfer: &encrypt,
	}}
}

// newFile creates a file on a NameNode that has the given methods too.
func newFile(t *testing.T, options CreateOptions, methods rpc.Protocol) *Writer {
	methods["getServerDefaults"], methods["create"] = answers(serverDefaults(false)), answers(&pb.CreateResponseProto{})
	c, err := Dial(t.Context(), Options{NameNodes: []string{fakeNameNode(t, methods)}})
	check(t, err)
	t.Cleanup(c.Close)
	w, err := c.Create(t.Context(), "/file", options)
	check(t, err)
	return w
}

func TestFollowsTheActiveNameNode(t *testing.T) {
	standby, made := rpc.Errorf(standbyException, "standby"), &pb.MkdirsResponseProto{Result: new(true)}
	hangsUp := fakeDataNode(t, func(*conn) {}).address
	first := fakeNameNode(t, rpc.Protocol{
		"getServerDefaults": answers(standby),
		"mkdirs":            answers(standby, standby, made, rpc.Errorf(rpc.IOException, "from the first")),
	})
	second := fakeNameNode(t, rpc.Protocol{
		"getServerDefaults": answers(serverDefaults(false)),
		"mkdirs":            answers(made, standby, standby, standby, made),
	})
	c, err := Dial(t.Context(), Options{NameNodes: []string{hangsUp, first, second}})
	check(t, err)
	defer c.Close()
	check(t, c.Mkdir(t.Context(), "/before"))
	check(t, c.Mkdir(t.Context(), "/during-failover"))
	if err := c.Mkdir(t.Context(), "/after"); !strings.Contains(fmt.Sprint(err), "from the first") {
		t.Errorf("got %v, want the new active NameNode's own error", err)
	}
}

func TestSecureClustersAreRefused(t *testing.T) {
	for _, answer := range []any{rpc.Errorf(rpc.AccessControlException, "SIMPLE authentication is not enabled"), serverDefaults(true)} {
		address := fakeNameNode(t, rpc.Protocol{"getServerDefaults": answers(answer)})
		if _, err := Dial(t.Context(), Options{NameNodes: []string{address}}); !errors.Is(err, ErrSecure) {
			t.Errorf("%v: got %v", answer, err)
		}
	}
	w := newFile(t, CreateOptions{}, rpc.Protocol{"addBlock": answers(addedBlock("token"))})
	if _, err := w.Write(testContent); !errors.Is(err, ErrSecure) {
		t.Errorf("with block tokens: got %v", err)
	}
}

// addedBlock has one node, which must not be dialed.
func addedBlock(tokenID string) *pb.AddBlockResponseProto {
	token := wire.EmptyToken()
	token.Identifier = []byte(tokenID)
	return &pb.AddBlockResponseProto{Block: &pb.LocatedBlockProto{
		B: wire.ExtendedBlockProto(hdfs.ExtendedBlock{}), Offset: new(uint64), Corrupt: new(false), BlockToken: token,
		Locs:         []*pb.DatanodeInfoProto{{Id: wire.DatanodeIDProto(hdfs.DatanodeID{IP: "127.0.0.1"})}},
		StorageTypes: []pb.StorageTypeProto{pb.StorageTypeProto_DISK},
	}}
}

func TestNarrowPipelineIsRefused(t *testing.T) {
	notYet := rpc.Errorf(notReplicatedYetException, "wait")
	w := newFile(t, CreateOptions{FullPipeline: true}, rpc.Protocol{"addBlock": answers(notYet, addedBlock(""))})
	if _, err := w.Write(testContent); !errors.Is(err, ErrPlacement) || !errors.Is(w.Close(), ErrPlacement) {
		t.Errorf("got %v", err)
	}
}

func TestCloseWaitsForTheBlockReport(t *testing.T) {
	no, gone := &pb.CompleteResponseProto{Result: new(false)}, rpc.Errorf(rpc.IOException, "no lease")
	check(t, newFile(t, CreateOptions{}, rpc.Protocol{"complete": answers(no, no, &pb.CompleteResponseProto{Result: new(true)})}).Close())
	if err := newFile(t, CreateOptions{}, rpc.Protocol{"complete": answers(no, gone)}).Close(); !rpc.IsClass(err, rpc.IOException) {
		t.Errorf("got %v, want the second answer", err)
	}
}

func TestLeaseIsRenewed(t *testing.T) {
	holders := make(chan string, 100)
	address := fakeNameNode(t, rpc.Protocol{
		"getServerDefaults": answers(serverDefaults(false)),
		"create":            answers(&pb.CreateResponseProto{}),
		"renewLease": rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.RenewLeaseRequestProto) (proto.Message, error) {
			holders <- r.GetClientName()
			return &pb.RenewLeaseResponseProto{}, nil
		}),
	})
	c, err := Dial(t.Context(), Options{NameNodes: []string{address}, Timeout: 5 * time.Second})
	check(t, err)
	defer c.Close()
	_, err = c.Create(t.Context(), "/file", CreateOptions{})
	check(t, err)
	if holder := <-holders; holder != c.name {
		t.Errorf("renewed for %q, want %q", holder, c.name)
	}
}
