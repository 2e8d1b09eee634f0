package dataplane

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// holder is a node that is said to have one unit of a block group.
type holder struct {
	unit int // Its index in the group.
	node hdfs.DatanodeID
}

func holders(nodes *pb.DatanodeInfosProto, indices []int) (list []holder, _ error) {
	if len(nodes.GetDatanodes()) != len(indices) {
		return nil, fmt.Errorf("%w: %d nodes with %d indices", wire.ErrMalformed, len(nodes.GetDatanodes()), len(indices))
	}
	if err := atMost("nodes", len(indices), maxNodes); err != nil {
		return nil, err
	}
	for i, node := range nodes.GetDatanodes() {
		list = append(list, holder{indices[i], wire.DatanodeID(node.GetId())})
	}
	return list, nil
}

// newChild makes a scope for a part of this one's work, which can end sooner and never ends later.
// If it ends with an error, so does this one, which would otherwise wait for it for ever.
func (s *scope) newChild() *scope {
	child := s.newScope()
	child.pool = s.pool
	s.onEnd(func() { child.end(nil) })
	child.onEnd(func() {
		if child.err != nil {
			s.end(child.err)
		}
	})
	return child
}

// request connects to another node, and sends it a request that has the given header.
func (c *conn) request(node hdfs.DatanodeID, op wire.Op, header *pb.BaseHeaderProto, request proto.Message, then func(error)) {
	c.dial(node, header, either(func() { c.send(wire.AppendRequest(nil, op, request), then) }, then))
}

// readReply receives the reply to a request, which must be one of success.
func (c *conn) readReply(reply *pb.BlockOpResponseProto, then func(error)) {
	c.readMessage(reply, func(err error) {
		if err == nil && reply.GetStatus() != pb.Status_SUCCESS {
			err = fmt.Errorf("it answered %v: %s", reply.GetStatus(), reply.GetMessage())
		}
		then(err)
	})
}
