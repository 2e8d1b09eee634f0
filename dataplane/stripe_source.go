package dataplane

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// stripeSource reads one unit of a block group from another node, a piece at a time.
//
// Headers and checksums pass through the connection's inbox, and data is received
// straight into its place, however the packets cut it. A source is a scope of its
// own. So when one is given up, its buffer serves no other until the kernel has
// finished with the last receive, and a late answer can land nowhere (HDFS-15759).
type stripeSource struct {
	*scope
	*candidate
	gatherer *gatherer
	block    hdfs.ExtendedBlock
	conn     *conn
	local    bool
	scheme   checksum.Scheme

	// The piece in hand, unverified. The checksums run ahead, to the end of the packet.
	data, sums []byte
	wanted     int
	ready      bool // All of it is here.
	late       bool // It has taken so long that another source was to be asked.

	offset     int64 // Of the next packet.
	packetLeft int   // Data of the last one that has yet to be received.

	filledFunc   func(error)
	receivedFunc func(n int, err error)
}

// open asks for the rest of the unit, from the gatherer's position on.
func (s *stripeSource) open() {
	s.conn, s.offset = s.newConn(-1), s.gatherer.position
	s.filledFunc, s.receivedFunc = either(s.receive, s.fail), s.received
	header := s.plane.signedHeader(&token.Access{Block: s.block, Mode: token.Read})
	request := &pb.OpReadBlockProto{
		Header: &pb.ClientOperationHeaderProto{BaseHeader: header, ClientName: proto.String("")},
		Offset: proto.Uint64(uint64(s.offset)), Len: proto.Uint64(uint64(s.block.NumBytes - s.offset)),
	}
	var reply pb.BlockOpResponseProto
	s.conn.request(s.node, wire.OpReadBlock, header, request, either(func() {
		s.conn.readReply(&reply, either(func() {
			if err := s.prepare(reply.GetReadOpChecksumInfo()); err != nil {
				s.fail(err)
				return
			}
			s.fetch()
		}, s.fail))
	}, s.fail))
}

func (s *stripeSource) prepare(info *pb.ReadOpChecksumInfoProto) (err error) {
	if s.scheme, err = wire.Checksum(info.GetChecksum()); err != nil {
		return err
	}
	if err := s.gatherer.adopt(s.scheme); err != nil {
		return err
	}
	buffer, err := s.buffer(s.gatherer.pieceSize)
	if err != nil {
		return err
	}
	s.onRelease(buffer.Release)
	here, there := s.engine.Endpoints(s.conn.fd)
	s.data, s.local = buffer.Bytes[:0], here.Addr() == there.Addr()
	return nil
}

func (s *stripeSource) fail(err error) { s.gatherer.reject(s, err) }

// fetch lets go of the piece in hand, and starts on the next.
func (s *stripeSource) fetch() {
	spent := s.scheme.SumsLen(int64(len(s.data)))
	s.data, s.sums = s.data[:0], s.sums[:copy(s.sums, s.sums[spent:])]
	s.wanted = int(min(int64(s.gatherer.pieceLen()), s.block.NumBytes-s.gatherer.position))
	s.ready, s.late = false, false
	s.receive()
}

func (s *stripeSource) receive() {
	c := s.conn
	for len(s.data) < s.wanted {
		if s.packetLeft == 0 {
			size, err := s.beginPacket()
			if errors.Is(err, wire.ErrNeedMore) {
				c.fill(size, c.readTimeout, s.filledFunc)
				return
			} else if err != nil {
				s.fail(err)
				return
			}
		}
		room := s.data[len(s.data):min(s.wanted, len(s.data)+s.packetLeft)]
		if len(c.unread) == 0 {
			c.recv(room, c.readTimeout, s.receivedFunc)
			return
		}
		n := copy(room, c.unread)
		c.unread = c.unread[n:]
		s.grow(n)
	}
	if s.packetLeft == 0 && s.offset == s.block.NumBytes {
		s.takeLeave()
	}
	s.ready = true
	s.gatherer.review()
}

func (s *stripeSource) received(n int, err error) {
	if err != nil {
		s.fail(err)
		return
	}
	s.grow(n)
	s.receive()
}

func (s *stripeSource) grow(n int) { s.data, s.packetLeft = s.data[:len(s.data)+n], s.packetLeft-n }

// beginPacket takes a packet's header and checksums from the inbox. With wire.ErrNeedMore, size is what that must hold.
func (s *stripeSource) beginPacket() (size int, _ error) {
	p, size, err := wire.ParsePacketStart(s.conn.unread, s.options.MaxPacketSize)
	if err != nil {
		return size, err
	}
	left, length := s.block.NumBytes-s.offset, int64(p.DataLen)
	wholeChunks := length == left || p.DataLen%s.scheme.BytesPerChecksum == 0
	if p.Offset != s.offset || length == 0 || length > left || !wholeChunks || int64(len(p.Sums)) != s.scheme.SumsLen(length) {
		return 0, fmt.Errorf("%w: at offset %d of %d came a packet of %d bytes at %d, with %d of checksums",
			wire.ErrMalformed, s.offset, s.block.NumBytes, length, p.Offset, len(p.Sums))
	}
	s.sums, s.conn.unread = append(s.sums, p.Sums...), s.conn.unread[size:]
	s.offset, s.packetLeft = s.offset+length, p.DataLen
	return size, nil
}

// takeLeave ends a whole read in due form, or the other node would count a network error. Nothing waits for it.
func (s *stripeSource) takeLeave() {
	c, hangUp := s.conn, func(error) { s.conn.close() }
	if _, size, err := wire.ParsePacketStart(c.unread, s.options.MaxPacketSize); errors.Is(err, wire.ErrNeedMore) {
		c.fill(size, c.readTimeout, either(s.takeLeave, hangUp))
		return
	}
	c.sendMessage(&pb.ClientReadStatusProto{Status: pb.Status_SUCCESS.Enum()}, hangUp)
}
