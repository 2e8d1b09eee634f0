package sim

import (
	"errors"
	"slices"
	"time"

	"ringnode/checksum"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var (
	errChecksum = errors.New("a packet fails its checksums")
	errSeek     = errors.New("the reader has gone elsewhere")
)

// mayRead now and then starts a reader, which makes a few requests on one connection.
func (w *world) mayRead(b *block) {
	if len(b.holders) == 0 || !w.oneIn(5) {
		return
	}
	n := pick(w, b.holders...).node
	w.startClient(func() {
		c, err := w.dial(n, 0)
		if err != nil {
			return
		}
		defer c.close()
		for range w.between(1, 3) {
			length := w.visibleLength(b)
			if length == 0 || b.holder(n) == nil {
				return
			}
			offset := pick(w, 0, w.between(0, length-1), length-1)
			end := pick(w, length, w.between(offset+1, length))
			if err := w.read(c, b, n, offset, end, w.oneIn(8)); err != nil {
				w.say("client", "read of %v at %v: %v", b, n, err)
				return
			}
			w.sleep(pick(w, 0, 0, time.Millisecond, time.Second))
		}
	})
}

// visibleLength is what the NameNode knows or, for an open block, what one of its nodes says.
func (w *world) visibleLength(b *block) int {
	if len(b.holders) > 0 && !b.complete && !b.recovering {
		if d := pick(w, b.holders...).node.daemon; !d.dead {
			if r, ok := d.pool.Lookup(b.id); ok && r.Visible > 0 {
				return int(r.Visible)
			}
		}
	}
	return b.length
}

// read asks for a range and checks what comes. An impatient reader leaves after the first packet.
func (w *world) read(c *conn, b *block, n *node, offset, end int, impatient bool) error {
	before, flips := *b, w.seen[wireFlip]
	w.say("client", "reads %d to %d of %v at %v", offset, end, b.extended().Block, n)
	reply, err := c.ask(wire.OpReadBlock, &pb.OpReadBlockProto{
		Header: clientHeader(b.extended()), Offset: new(uint64(offset)), Len: new(uint64(end - offset)),
	})
	if err != nil {
		return err
	}
	scheme, err := wire.Checksum(reply.GetReadOpChecksumInfo().GetChecksum())
	at := int(reply.GetReadOpChecksumInfo().GetChunkOffset())
	if err != nil || at > offset {
		w.fail("%v answers a read of %v at %d with {%v}", n, b, offset, reply)
	}
	for {
		p, err := c.readPacket()
		if err != nil {
			return err
		}
		if int(p.Offset) != at || p.Last && at < end {
			w.fail("%v sends %+v of %v, with the bytes from %d to %d still to come", n, p.PacketHeader, b, at, end)
		}
		if p.Last {
			break
		}
		// The block may have been cut and appended to since the read began.
		right := slices.ContainsFunc(b.versions[len(before.versions)-1:], func(v version) bool { return holds(v.content, at, p.Data) })
		_, verified := scheme.Verify(p.Sums, p.Data)
		switch excused := b.damaged[n] || w.seen[wireFlip] > flips || before.recovering || b.cuts > before.cuts; {
		case excused && (!verified || !right && scheme.Type == checksum.Null):
			w.see("client", readRejected)
			return errChecksum
		case !verified:
			w.fail("%v sends %d bytes at %d of a healthy %v that fail their checksums", n, len(p.Data), at, b)
		case !right:
			w.fail("%v sends a reader wrong bytes: %d at %d of %v", n, len(p.Data), at, b)
		case impatient:
			return errSeek
		}
		at += len(p.Data)
	}
	if before.complete {
		w.see("client", readFinalized)
	} else {
		w.see("client", readUnfinished)
	}
	return c.write(wire.AppendDelimited(nil, &pb.ClientReadStatusProto{Status: pb.Status_CHECKSUM_OK.Enum()}))
}

func (c *conn) readPacket() (p wire.Packet, err error) {
	err = c.read(func(unread []byte) (size int, err error) {
		p, size, err = wire.ParsePacket(unread, maxMessage)
		return size, err
	})
	return p, err
}
