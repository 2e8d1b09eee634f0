package wire

import "encoding/binary"

// ParsePacketStart is [ParsePacket] for a reader that receives the data elsewhere. It
// needs only the header and the checksums, and size counts just those. The packet has no Data.
func ParsePacketStart(buf []byte, limit int) (p Packet, size int, err error) {
	p, whole, err := ParsePacket(buf, limit)
	if p.Data = nil; err == nil || whole == 0 {
		return p, whole - p.DataLen, err
	}
	sumsStart := packetLengthsLen + int(binary.BigEndian.Uint16(buf[payloadLenLen:]))
	if len(buf) < sumsStart {
		return Packet{}, sumsStart, ErrNeedMore
	}
	if err := p.parse(buf[packetLengthsLen:sumsStart]); err != nil {
		return Packet{}, 0, err
	}
	switch size = whole - p.DataLen; {
	case p.DataLen < 0 || size < sumsStart:
		return Packet{}, 0, errPacketDataLen
	case len(buf) < size:
		return Packet{}, size, ErrNeedMore
	}
	p.Sums = buf[sumsStart:size:size]
	return p, size, nil
}
