package sim

import "ringnode/internal/wire"

// packet is one that a writer means to send.
type packet struct {
	wire.PacketHeader
	awaited bool // The writer sends no more until it has the ack.
}

func (p *packet) end() int { return int(p.Offset) + p.DataLen }

// planPackets cuts the bytes from start to end into packets as Hadoop's client does. One that follows
// a flush repeats the partial chunk, and one that starts in mid-chunk, to append, stays within that chunk.
func (w *world) planPackets(start, end, chunk int) (packets []packet) {
	add := func(p packet) {
		p.Seqno = int64(len(packets))
		packets = append(packets, p)
	}
	size, syncs := max((end-start)/w.between(1, 6), 1), w.oneIn(2)
	for at := start; at < end; {
		offset := max(at-at%chunk, start)
		next := min(at+w.between(1, 2*size), end)
		if offset%chunk != 0 {
			next = min(next, offset-offset%chunk+chunk)
		}
		flush := w.oneIn(2)
		if !flush {
			next = min((next+chunk-1)/chunk*chunk, end)
		}
		sync := flush && syncs && w.oneIn(2)
		add(packet{wire.PacketHeader{Offset: int64(offset), DataLen: next - offset, Sync: sync}, flush && !w.oneIn(4)})
		if at = next; flush && syncs && !sync && w.oneIn(4) { // An hsync with nothing new.
			add(packet{wire.PacketHeader{Offset: int64(at), Sync: true}, true})
		}
	}
	packets[len(packets)-1].awaited = true
	add(packet{wire.PacketHeader{Offset: int64(end), Last: true, Sync: syncs && w.oneIn(2)}, true})
	return packets
}

func (p *packet) encode(b *block, content []byte) []byte {
	data := content[p.Offset:p.end()]
	sums := make([]byte, b.scheme.SumsLen(int64(len(data))))
	b.scheme.Sum(sums, data)
	return append(append(wire.AppendPacketHeader(nil, p.PacketHeader, len(sums)), sums...), data...)
}
