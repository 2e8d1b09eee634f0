package dataplane

import (
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// meddlingEngine is the real engine, with a hand on each operation before it is submitted.
type meddlingEngine struct {
	engine.Engine
	meddle func(e engine.Engine, op *engine.Op)
}

func (m *meddlingEngine) Submit(op *engine.Op) { m.meddle(m.Engine, op) }

func meddling(meddle func(e engine.Engine, op *engine.Op)) func(*settings) {
	return func(s *settings) {
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			e, err := newTestEngine(options)
			return &meddlingEngine{e, meddle}, err
		}
	}
}

// shortIO makes every transfer of bytes fall short, as a kernel may.
var shortIO = meddling(func(e engine.Engine, op *engine.Op) {
	buf, bufs, length, following, done := op.Buf, op.Bufs, op.Len, op.Next, op.Done
	some := func(n int) int { return 1 + rand.IntN(n) }
	switch op.Kind {
	case engine.Recv, engine.Peek, engine.Send, engine.Read:
		op.Buf = buf[:some(len(buf))]
	case engine.FileToPipe, engine.PipeToSocket:
		op.Len = some(length)
	case engine.Write:
		if n := some(len(bufs[0])); n < len(bufs[0]) {
			op.Bufs, op.Next = [][]byte{bufs[0][:n]}, nil
		}
	}
	cancelNext := op.Next != following
	op.Done = func(n int, err error) {
		op.Buf, op.Bufs, op.Len, op.Done = buf, bufs, length, done
		if done(n, err); cancelNext {
			following.Done(0, engine.ErrCanceled)
		}
	}
	e.Submit(op)
})

// failing makes operations of one kind use a bad descriptor, while broken is set.
func failing(kind engine.Kind, broken *atomic.Bool) func(*settings) {
	return meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == kind && broken.Load() {
			op.FD = -1
		}
		e.Submit(op)
	})
}

// listen stands in for a DataNode.
func listen(t *testing.T) (net.Listener, hdfs.DatanodeID) {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln, hdfs.DatanodeID{IP: "127.0.0.1", HostName: "localhost", UUID: "fake", XferPort: ln.Addr().(*net.TCPAddr).Port}
}

func deadNode(t *testing.T) hdfs.DatanodeID {
	// Nothing in these tests listens on this address, whichever port it is given later.
	_, id := listen(t)
	id.IP = "127.0.0.2"
	return id
}

// acceptWrite takes a write request as the next node of a pipeline.
func acceptWrite(t *testing.T, ln net.Listener) (*client, *pb.OpWriteBlockProto) {
	t.Helper()
	conn, err := ln.Accept()
	expect.OK(t, err)
	c, request := newClient(t, conn), new(pb.OpWriteBlockProto)
	_, err = c.in.Discard(3)
	expect.OK(t, err)
	c.receive(request)
	return c, request
}

// withFakeMirror opens a pipeline of a node and a mirror that the test plays.
func withFakeMirror(t *testing.T, n *node, b hdfs.Block) (writer, mirror *client) {
	t.Helper()
	ln, id := listen(t)
	writer = dial(t, n.id)
	writer.request(wire.OpWriteBlock, createRequest(b, crc32c, id))
	mirror, _ = acceptWrite(t, ln)
	mirror.sendBytes(wire.AppendDelimited(nil, setupReply(pb.Status_SUCCESS, "")))
	writer.wantReply(pb.Status_SUCCESS)
	return writer, mirror
}

func (c *client) sendAck(seqno int64, statuses ...pb.Status) {
	c.sendBytes(wire.AppendDelimited(nil, &pb.PipelineAckProto{Seqno: proto.Int64(seqno), Reply: statuses}))
}

// bitFlipper is a link to a node that damages the byte at an offset of what it carries there.
func bitFlipper(t *testing.T, to hdfs.DatanodeID, offset int64) hdfs.DatanodeID {
	ln, id := listen(t)
	var copying sync.WaitGroup
	t.Cleanup(func() { _ = ln.Close(); copying.Wait() })
	copying.Go(func() {
		from, err := ln.Accept()
		if err != nil {
			return
		}
		defer func() { _ = from.Close() }()
		onward, err := net.Dial("tcp", to.XferAddr(false))
		if err != nil {
			t.Error(err)
			return
		}
		copying.Go(func() {
			defer func() { _ = onward.Close() }()
			var one [1]byte
			_, _ = io.CopyN(onward, from, offset)
			_, _ = io.ReadFull(from, one[:])
			_, _ = onward.Write([]byte{one[0] ^ 4})
			_, _ = io.Copy(onward, from)
		})
		_, _ = io.Copy(from, onward)
	})
	return id
}
