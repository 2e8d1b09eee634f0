package wire

import (
	"encoding/binary"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// Sequence numbers that count no packet.
const (
	HeartbeatSeqno = -1 // An idle writer's keep-alive, and its ack.
	UnknownSeqno   = -2 // An ack that tells of a failure or a restart.
)

// PacketHeaderLen is the size of a packet's lengths and header without the sync
// flag. libhdfs3 reads exactly this much, so an unset flag is never sent.
const PacketHeaderLen = packetLengthsLen + plainHeaderLen

const (
	payloadLenLen    = 4 // The payload length counts itself, but not the header.
	packetLengthsLen = payloadLenLen + 2
	plainHeaderLen   = 25
	syncFieldLen     = 2
)

// The tags of PacketHeaderProto.
const (
	tagOffset  = 1<<3 | fixed64Field
	tagSeqno   = 2<<3 | fixed64Field
	tagLast    = 3<<3 | varintField
	tagDataLen = 4<<3 | fixed32Field
	tagSync    = 5<<3 | varintField
)

var (
	errPacketLengths = malformed("packet's payload or header length is out of range")
	errPacketHeader  = malformed("packet header lacks a required field")
	errPacketDataLen = malformed("packet's data length is negative or exceeds its payload")
	errPacketOffset  = malformed("packet's offset is negative or overflows")
)

// PacketHeader says where a packet's data belongs.
type PacketHeader struct {
	Offset, Seqno int64
	DataLen       int
	Last, Sync    bool
}

// Packet is a run of a block's bytes. Sums is whatever lies between header and
// data: only the receiver knows the checksum scheme, so it checks that length.
type Packet struct {
	PacketHeader
	Sums, Data []byte
}

// ParsePacket returns the packet at the start of buf, whose slices alias buf, and
// its size. With ErrNeedMore, size is what buf must hold, or 0 if not yet known.
//
// As in Hadoop, limit does not count the two bytes of header length, so size
// can reach limit+2.
func ParsePacket(buf []byte, limit int) (p Packet, size int, err error) {
	if len(buf) < packetLengthsLen {
		return Packet{}, 0, ErrNeedMore
	}
	payloadLen := int(int32(binary.BigEndian.Uint32(buf)))
	headerLen := int(int16(binary.BigEndian.Uint16(buf[payloadLenLen:])))
	if payloadLen < payloadLenLen || headerLen < 0 {
		return Packet{}, 0, errPacketLengths
	}
	if payloadLen > limit-headerLen {
		return Packet{}, 0, ErrTooLarge
	}
	sumsStart := packetLengthsLen + headerLen
	size = sumsStart + payloadLen - payloadLenLen
	if len(buf) < size {
		return Packet{}, size, ErrNeedMore
	}

	if err := p.parse(buf[packetLengthsLen:sumsStart]); err != nil {
		return Packet{}, 0, err
	}
	dataStart := size - p.DataLen
	if p.DataLen < 0 || dataStart < sumsStart {
		return Packet{}, 0, errPacketDataLen
	}
	if p.Offset < 0 || p.Offset > math.MaxInt64-int64(p.DataLen) {
		return Packet{}, 0, errPacketOffset
	}
	p.Sums, p.Data = buf[sumsStart:dataStart:dataStart], buf[dataStart:size:size]
	return p, size, nil
}

func (h *PacketHeader) parse(msg []byte) error {
	var hasOffset, hasSeqno, hasLast, hasDataLen bool
	for len(msg) > 0 {
		f, rest, err := cutField(msg)
		if err != nil {
			return err
		}
		switch f.tag {
		case tagOffset:
			h.Offset, hasOffset = int64(f.number), true
		case tagSeqno:
			h.Seqno, hasSeqno = int64(f.number), true
		case tagLast:
			h.Last, hasLast = f.number != 0, true
		case tagDataLen:
			h.DataLen, hasDataLen = int(int32(f.number)), true
		case tagSync:
			h.Sync = f.number != 0
		}
		msg = rest
	}
	if !hasOffset || !hasSeqno || !hasLast || !hasDataLen {
		return errPacketHeader
	}
	return nil
}

// AppendPacketHeader appends all of a packet that comes before its checksums:
// PacketHeaderLen bytes, or two more with h.Sync.
func AppendPacketHeader(dst []byte, h PacketHeader, sumsLen int) []byte {
	headerLen := uint16(plainHeaderLen)
	if h.Sync {
		headerLen += syncFieldLen
	}
	dst = binary.BigEndian.AppendUint32(dst, uint32(payloadLenLen+sumsLen+h.DataLen))
	dst = binary.BigEndian.AppendUint16(dst, headerLen)
	dst = binary.LittleEndian.AppendUint64(append(dst, tagOffset), uint64(h.Offset))
	dst = binary.LittleEndian.AppendUint64(append(dst, tagSeqno), uint64(h.Seqno))
	dst = append(dst, tagLast, byte(protowire.EncodeBool(h.Last)))
	dst = binary.LittleEndian.AppendUint32(append(dst, tagDataLen), uint32(h.DataLen))
	if h.Sync {
		dst = append(dst, tagSync, 1)
	}
	return dst
}
