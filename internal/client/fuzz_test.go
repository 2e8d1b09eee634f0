package client

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// answering is a DataNode that gives every caller the same answer.
func answering(t *testing.T, answer []byte) Location {
	return fakeDataNode(t, func(c *conn) { // The client may hang up at any step.
		_ = c.send(answer)
		_ = c.socket.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, c.socket)
	})
}

// A read gives an error, or as many bytes as were asked for, and those from the answer.
func FuzzAnswerToRead(f *testing.F) {
	data, sums := testContent[:600], make([]byte, 8)
	testScheme.Sum(sums, data)
	f.Add(slices.Concat(wire.AppendPacketHeader(wire.AppendReadReply(nil, testScheme, 0), wire.PacketHeader{DataLen: len(data)}, len(sums)),
		sums, data, wire.AppendPacketHeader(nil, wire.PacketHeader{Offset: 600, Last: true}, 0)))
	f.Add(wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: pb.Status_ERROR.Enum(), Message: new("no\nsuch")}))
	f.Fuzz(func(t *testing.T, answer []byte) {
		r := dataClient().NewReader(t.Context())
		defer r.Close()
		got, err := readRange(r, testFile(answering(t, answer)), 100, 450)
		if errors.Is(err, os.ErrDeadlineExceeded) || err == nil && (len(got) != 450 || !bytes.Contains(answer, got[:1])) {
			t.Errorf("got %d bytes and %v", len(got), err)
		}
	})
}

// A flush succeeds only on an acceptance, and an ack of its packet without a failure.
func FuzzAnswerToWrite(f *testing.F) {
	accepted := wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: pb.Status_SUCCESS.Enum(), FirstBadLink: new("")})
	for _, status := range []pb.Status{pb.Status_SUCCESS, pb.Status_ERROR} {
		f.Add((&wire.Ack{Flags: []wire.AckFlag{wire.NewAckFlag(status)}}).Append(slices.Clone(accepted)))
	}
	f.Fuzz(func(t *testing.T, answer []byte) {
		w := newFile(t, CreateOptions{}, rpc.Protocol{
			"addBlock": answers(&pb.AddBlockResponseProto{Block: located(hdfs.Block{}, answering(t, answer))}), "fsync": answers(new(pb.FsyncResponseProto)),
		})
		defer w.fail(io.EOF)
		_, err := w.Write(testContent[:10])
		if err = errors.Join(err, w.Flush()); errors.Is(err, os.ErrDeadlineExceeded) || err == nil && !acknowledges(answer) {
			t.Errorf("got %v", err)
		}
	})
}

func acknowledges(answer []byte) bool {
	message, size, _ := wire.SplitDelimited(answer, len(answer)) // No message is no reply.
	if _, err := parseReply(message); err != nil {
		return false
	}
	for rest := answer[size:]; ; rest = rest[size:] {
		var ack wire.Ack
		if message, size, _ = wire.SplitDelimited(rest, len(rest)); ack.Parse(message) != nil {
			return false
		}
		if ack.Seqno == 0 {
			return len(ack.Flags) > 0 && !slices.ContainsFunc(ack.Flags, func(f wire.AckFlag) bool { return f.Status() != pb.Status_SUCCESS })
		}
	}
}

// Whatever a NameNode says of a file, a read gives all of the range or an error.
func FuzzLocations(f *testing.F) {
	add := func(reply *pb.GetBlockLocationsResponseProto) {
		message, err := proto.Marshal(reply)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(message)
	}
	anyNode := locationOf("127.0.0.1:0")
	add(closedFile(anyNode, hdfs.Block{NumBytes: 1024}, hdfs.Block{ID: 1, NumBytes: 700}))
	add(closedFile(anyNode, hdfs.Block{NumBytes: -5}, hdfs.Block{NumBytes: 700}))
	striped := closedFile(anyNode, hdfs.Block{ID: -16, NumBytes: 700})
	striped.Locations.EcPolicy = &pb.ErasureCodingPolicyProto{Id: new(uint32(2))}
	add(striped)
	f.Fuzz(func(t *testing.T, message []byte) {
		reply := new(pb.GetBlockLocationsResponseProto)
		if proto.Unmarshal(message, reply) != nil {
			return
		}
		at := fakeDataNode(t, serveReplicas(func(int64) []byte { return testContent }, (*conn).send))
		for _, block := range append(slices.Clone(reply.GetLocations().GetBlocks()), reply.GetLocations().GetLastBlock()) {
			for i := range block.GetLocs() {
				block.Locs[i] = at.info // No input may have the test call a stranger.
			}
		}
		if file := reply.Locations; file != nil {
			file.IsLastBlockComplete = new(true) // The fake has no IPC port to tell another's length.
		}
		c := clientOf(t, nil, rpc.Protocol{"getBlockLocations": answers(reply)})
		file, err := c.LocateRange(t.Context(), "/file", 0, 2000)
		if err != nil {
			return
		}
		r := c.NewReader(t.Context())
		defer r.Close()
		if got, err := readRange(r, file, 0, 2000); err == nil && int64(len(got)) != min(file.Size, 2000) {
			t.Errorf("got %d bytes of %d", len(got), file.Size)
		}
	})
}
