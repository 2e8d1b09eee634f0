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

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func fakeNameNode(t *testing.T, methods rpc.Protocol) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	server := rpc.Serve(listener, rpc.ServerOptions{Protocols: map[string]rpc.Protocol{clientProtocol: methods}})
	t.Cleanup(func() { expect.OK(t, server.Close(context.Background())) })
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

func serverDefaults() *pb.GetServerDefaultsResponseProto {
	return &pb.GetServerDefaultsResponseProto{ServerDefaults: &pb.FsServerDefaultsProto{
		BlockSize: new(uint64(1 << 20)), BytesPerChecksum: new(uint32(512)), Replication: new(uint32(3)),
		WritePacketSize: new(uint32), FileBufferSize: new(uint32), ChecksumType: new(pb.ChecksumTypeProto_CHECKSUM_CRC32C),
	}}
}

// clientOf is a client of a NameNode that has the given methods too.
func clientOf(t *testing.T, recovery *Recovery, methods rpc.Protocol) *Client {
	methods["getServerDefaults"], methods["create"] = answers(serverDefaults()), answers(&pb.CreateResponseProto{})
	c, err := Dial(t.Context(), Options{NameNodes: []string{fakeNameNode(t, methods)}, Recovery: recovery})
	expect.OK(t, err)
	t.Cleanup(c.Close)
	return c
}

func newFile(t *testing.T, options CreateOptions, methods rpc.Protocol) *Writer {
	w, err := clientOf(t, nil, methods).Create(t.Context(), "/file", options)
	expect.OK(t, err)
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
		"getServerDefaults": answers(serverDefaults()),
		"mkdirs":            answers(made, standby, standby, standby, made),
	})
	c, err := Dial(t.Context(), Options{NameNodes: []string{hangsUp, first, second}})
	expect.OK(t, err)
	defer c.Close()
	expect.OK(t, c.Mkdir(t.Context(), "/before"))
	expect.OK(t, c.Mkdir(t.Context(), "/during-failover"))
	if err := c.Mkdir(t.Context(), "/after"); !strings.Contains(fmt.Sprint(err), "from the first") {
		t.Errorf("got %v, want the new active NameNode's own error", err)
	}
}

// located puts a block on some nodes, whose addresses stand for their names too.
func located(block hdfs.Block, nodes ...Location) *pb.LocatedBlockProto {
	m := &pb.LocatedBlockProto{
		B: wire.ExtendedBlockProto(hdfs.ExtendedBlock{Pool: "BP-1", Block: block}), Offset: new(uint64), Corrupt: new(false), BlockToken: noToken,
	}
	for _, at := range nodes {
		m.Locs, m.BlockIndices = append(m.Locs, at.info), append(m.BlockIndices, byte(at.unit))
	}
	return m
}

func TestNarrowPipelineIsRefused(t *testing.T) {
	notYet := rpc.Errorf(notReplicatedYetException, "wait")
	w := newFile(t, CreateOptions{FullPipeline: true}, rpc.Protocol{"addBlock": answers(notYet, &pb.AddBlockResponseProto{Block: located(hdfs.Block{}, locationOf("127.0.0.1:0"))})})
	if _, err := w.Write(testContent); !errors.Is(err, ErrPlacement) || !errors.Is(w.Close(), ErrPlacement) {
		t.Errorf("got %v", err)
	}
}

func TestCloseWaitsForTheBlockReport(t *testing.T) {
	no, gone := &pb.CompleteResponseProto{Result: new(false)}, rpc.Errorf(rpc.IOException, "no lease")
	expect.OK(t, newFile(t, CreateOptions{}, rpc.Protocol{"complete": answers(no, no, &pb.CompleteResponseProto{Result: new(true)})}).Close())
	if err := newFile(t, CreateOptions{}, rpc.Protocol{"complete": answers(no, gone)}).Close(); !rpc.IsClass(err, rpc.IOException) {
		t.Errorf("got %v, want the second answer", err)
	}
}

func TestLeaseIsRenewed(t *testing.T) {
	holders := make(chan string, 100)
	address := fakeNameNode(t, rpc.Protocol{
		"getServerDefaults": answers(serverDefaults()),
		"create":            answers(&pb.CreateResponseProto{}),
		"renewLease": rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.RenewLeaseRequestProto) (proto.Message, error) {
			holders <- r.GetClientName()
			return &pb.RenewLeaseResponseProto{}, nil
		}),
	})
	c, err := Dial(t.Context(), Options{NameNodes: []string{address}, Timeout: 5 * time.Second})
	expect.OK(t, err)
	defer c.Close()
	_, err = c.Create(t.Context(), "/file", CreateOptions{})
	expect.OK(t, err)
	if holder := <-holders; holder != c.name {
		t.Errorf("renewed for %q, want %q", holder, c.name)
	}
}

func TestDiscardSparesAFileWhoseLeaseIsLost(t *testing.T) {
	deleted := make(chan string, 2)
	methods := rpc.Protocol{
		"fsync": answers(rpc.Errorf(rpc.IOException, "no lease"), &pb.FsyncResponseProto{}),
		"delete": rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.DeleteRequestProto) (proto.Message, error) {
			deleted <- r.GetSrc()
			return &pb.DeleteResponseProto{Result: new(true)}, nil
		}),
	}
	w := newFile(t, CreateOptions{}, methods)
	if err := w.Discard(); err == nil || len(deleted) > 0 {
		t.Fatalf("without the lease: got %v, and %d deletions", err, len(deleted))
	}
	expect.OK(t, w.Discard())
	if path := <-deleted; path != "/.reserved/.inodes/0" {
		t.Errorf("deleted %s, which may be another file by now", path)
	}
}
