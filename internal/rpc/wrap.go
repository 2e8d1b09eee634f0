package rpc

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/sasl"
	"ringnode/internal/wire/pb"
)

const (
	// maxHandshakeFrame holds a ticket with Active Directory's longest list of groups, 64 KiB.
	maxHandshakeFrame = 128 << 10
	// wrapAllowance is room for what a WRAP frame holds besides a frame of the longest kind.
	wrapAllowance = 1 << 10
)

// layer protects a connection after its handshake. One goroutine may wrap while another unwraps.
type layer interface {
	Wrap(message []byte) ([]byte, error)
	Unwrap(token []byte) ([]byte, error)
}

// digestLayer is the layer of a connection that a token has opened.
type digestLayer struct{ *sasl.Session }

func (l digestLayer) Wrap(message []byte) ([]byte, error) { return l.Session.Wrap(nil, message), nil }

// wrapFrames appends data as WRAP frames, each with at most size bytes of it.
func wrapFrames(dst []byte, l layer, header proto.Message, data []byte, size int) ([]byte, error) {
	for message := range slices.Chunk(data, size) {
		token, err := l.Wrap(message)
		if err != nil {
			return nil, err
		}
		if dst, err = appendFrame(dst, header, &pb.RpcSaslProto{State: new(pb.RpcSaslProto_WRAP), Token: token}); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

var (
	errUnprotected = errors.New("the agreed protection is broken")
	errNotWrapped  = errors.New("a frame is not wrapped")
)

// unwrapper is the stream that WRAP frames carry, whose own frames may begin and end anywhere
// in them. It takes nothing else: Hadoop's server would, and so lets anyone on the path make calls.
type unwrapper struct {
	outer  frameReader
	header proto.Message // Of the kind that the peer sends.
	layer  layer
	unread []byte
}

// unwrapWith has r read through a layer from now on.
func (r *frameReader) unwrapWith(l layer, header proto.Message, limit int) {
	outer := *r
	outer.limit = max(limit, limit+wrapAllowance) // The sum may overflow.
	*r = frameReader{stream: &unwrapper{outer: outer, header: header, layer: l}, limit: r.limit, memory: r.memory}
}

func (u *unwrapper) Read(p []byte) (int, error) {
	if len(u.unread) == 0 {
		frame, err := u.outer.next()
		if err != nil {
			return 0, err
		}
		if u.unread, err = u.open(frame); err != nil {
			return 0, fmt.Errorf("%w: %w", errUnprotected, err)
		}
	}
	n := copy(p, u.unread)
	u.unread = u.unread[n:]
	return n, nil
}

func (u *unwrapper) open(frame []byte) ([]byte, error) {
	body, err := cutMessage(frame, u.header)
	if err != nil {
		return nil, err
	}
	var step pb.RpcSaslProto
	if _, err := cutMessage(body, &step); err != nil || step.GetState() != pb.RpcSaslProto_WRAP {
		return nil, errNotWrapped
	}
	return u.layer.Unwrap(step.GetToken())
}
