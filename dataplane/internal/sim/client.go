package sim

import (
	"errors"
	"fmt"
	"os"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const maxMessage = 16 << 20

// conn is a client's connection. Its calls block.
type conn struct {
	*socket
	timeout time.Duration
	unread  []byte
}

// startClient runs work as one more client.
func (w *world) startClient(work func()) {
	w.clients++
	w.spawn(w.outside, func() {
		work()
		w.clients--
	})
}

// dial allows the node time to wait for so many others.
func (w *world) dial(n *node, hops int) (*conn, error) {
	c := &conn{timeout: readTimeout + time.Duration(hops)*hopAllowance}
	if !w.await(n.hasPower, c.timeout) {
		return nil, os.ErrDeadlineExceeded
	}
	var err error
	c.socket, err = w.connect(w.outside.name, clientAddress, n)
	return c, err
}

func (c *conn) write(bytes []byte) error {
	for len(bytes) > 0 {
		if !c.w.await(c.canSend, c.timeout) {
			return os.ErrDeadlineExceeded
		}
		n, err := c.send(bytes)
		if err != nil {
			return err
		}
		bytes = bytes[n:]
	}
	return nil
}

// read receives until parse has enough, and consumes as much as that says.
func (c *conn) read(parse func([]byte) (size int, err error)) error {
	for {
		size, err := parse(c.unread)
		if err == nil {
			c.unread = c.unread[size:]
			return nil
		}
		if !errors.Is(err, wire.ErrNeedMore) {
			c.w.fail("%s sent what cannot be parsed: %v", c.peer.owner, err)
			return err
		}
		if !c.w.await(func() bool { return c.canReceive(1) }, c.timeout) {
			return os.ErrDeadlineExceeded
		}
		if len(c.received) == 0 {
			_, err = c.peek(nil)
			return err
		}
		c.unread = append(c.unread, c.received...)
		c.skip(len(c.received))
	}
}

func (c *conn) readDelimited(parse func(message []byte) error) error {
	return c.read(func(unread []byte) (int, error) {
		message, size, err := wire.SplitDelimited(unread, maxMessage)
		if err != nil {
			return 0, err
		}
		return size, parse(message)
	})
}

// ask makes a request, and fails unless it succeeds. The reply is never nil.
func (c *conn) ask(op wire.Op, request proto.Message) (*pb.BlockOpResponseProto, error) {
	reply := &pb.BlockOpResponseProto{Status: pb.Status_IN_PROGRESS.Enum()}
	err := c.write(wire.AppendRequest(nil, op, request))
	for err == nil && reply.GetStatus() == pb.Status_IN_PROGRESS {
		err = c.readDelimited(func(message []byte) error { return proto.Unmarshal(message, reply) })
	}
	if err == nil && reply.GetStatus() != pb.Status_SUCCESS {
		err = fmt.Errorf("%v: %s", reply.GetStatus(), reply.GetMessage())
	}
	return reply, err
}

// askOnce makes a request on a connection of its own.
func (w *world) askOnce(n *node, op wire.Op, request proto.Message) error {
	c, err := w.dial(n, 2)
	if err == nil {
		_, err = c.ask(op, request)
		c.close()
	}
	w.say("client", "%v at %v: %v", op, n, err)
	return err
}

func baseHeader(b hdfs.ExtendedBlock) *pb.BaseHeaderProto {
	return &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(b), Token: wire.EmptyToken()}
}

func clientHeader(b hdfs.ExtendedBlock) *pb.ClientOperationHeaderProto {
	return &pb.ClientOperationHeaderProto{BaseHeader: baseHeader(b), ClientName: new("DFSClient_sim")}
}

func infos(nodes []*node) (list []*pb.DatanodeInfoProto) {
	for _, n := range nodes {
		list = append(list, n.info())
	}
	return list
}
