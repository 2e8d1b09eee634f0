package dataplane

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/budget"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// inboxStart is all that an idle connection holds. It fits a read request with a token.
	inboxStart = 512

	// maxMessage bounds a request or a reply. The largest is a write to the 512
	// nodes that HDFS allows, at some 300 bytes each. A larger one closes its connection.
	maxMessage = 1 << 20
	// Any connection may have an inbox of smallInbox. Larger ones share largeMessageMemory, and past that a connection is closed.
	smallInbox         = 32 << 10
	largeMessageMemory = 32 << 20
)

var errTooManyLargeMessages = fmt.Errorf("%w of %d MiB for messages over %d KiB", budget.ErrSpent, largeMessageMemory>>20, smallInbox>>10)

// fill receives more bytes into the inbox, with room for a message of the given size.
func (c *conn) fill(size int, timeout time.Duration, then func(error)) {
	if c.scope.ended { // Its share of the memory has been given back.
		return
	}
	if size = max(size, len(c.unread)+1, inboxStart); size > smallInbox { // It grows with what arrives, not with what is announced.
		room := max(len(c.inbox), smallInbox)
		if len(c.unread) >= room {
			room *= 2
		}
		size = min(size, room)
	}
	if size > len(c.inbox) || size < smallInbox && len(c.inbox) > smallInbox {
		if !c.resizeInbox(size) {
			c.scope.end(errTooManyLargeMessages)
			return
		}
	}
	c.unread = c.inbox[:copy(c.inbox, c.unread)]
	c.afterFill = then
	c.recv(c.inbox[len(c.unread):], timeout, c.filledFunc)
}

func (c *conn) resizeInbox(size int) bool {
	if !c.inboxShare.Resize(c.scope.plane.largeMessages, max(size-smallInbox, 0)) {
		return false
	}
	c.inbox = make([]byte, size)
	return true
}

func (c *conn) filled(n int, err error) {
	c.unread = c.unread[:len(c.unread)+n]
	c.afterFill(err)
}

// readMessage receives one delimited message.
func (c *conn) readMessage(m proto.Message, then func(error)) {
	message, size, err := wire.SplitDelimited(c.unread, maxMessage)
	switch {
	case errors.Is(err, wire.ErrNeedMore):
		c.fill(size, c.readTimeout, either(func() { c.readMessage(m, then) }, then))
	case err != nil:
		then(err)
	default:
		c.unread = c.unread[size:]
		then(wire.Decode(message, m))
	}
}

func (c *conn) sendMessage(m proto.Message, then func(error)) {
	if reply, ok := m.(interface{ GetStatus() pb.Status }); ok {
		c.answered = reply.GetStatus()
	}
	c.send(wire.AppendDelimited(nil, m), then)
}

// statusReply is the reply to an operation that says only how it went.
func statusReply(status pb.Status, err error) *pb.BlockOpResponseProto {
	reply := &pb.BlockOpResponseProto{Status: status.Enum()}
	if err != nil {
		reply.Message = proto.String(err.Error())
	}
	return reply
}
