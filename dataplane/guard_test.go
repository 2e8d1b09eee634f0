package dataplane

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net"
	"testing"

	"ringnode/checksum"
	"ringnode/internal/channel"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var protections = map[string]struct {
	channel.Policy
	legible bool
}{
	"authentication": {underToken(sasl.Authentication), true},
	"integrity":      {underToken(sasl.Integrity), true},
	"3des":           {underToken(sasl.Privacy), false},
	"rc4":            {channel.Policy{Encrypt: true, Cipher: sasl.RC4}, false},
	"aes128":         {underAES, false},
	"aes256":         {channel.Policy{Protection: underToken(sasl.Privacy).Protection, Suite: channel.AES, KeyBits: 256}, false},
	"sm4":            {channel.Policy{Encrypt: true, Suite: channel.SM4}, false},
}

// wiretap is a link to a node, for one connection. Once that has ended, carried gives what went there and what came back.
func wiretap(t *testing.T, to hdfs.DatanodeID) (link hdfs.DatanodeID, carried func() []byte) {
	ln, link := listen(t)
	onward, halves := dial(t, to), make(chan []byte, 2)
	relay := func(dst, src net.Conn) {
		var seen bytes.Buffer
		_, _ = io.Copy(io.MultiWriter(&seen, dst), src)
		_ = dst.(*net.TCPConn).CloseWrite()
		halves <- seen.Bytes()
	}
	go func() {
		if from, err := ln.Accept(); err == nil {
			go relay(from, onward.Conn)
			relay(onward.Conn, from)
			<-t.Context().Done()
			_ = from.Close()
		}
	}()
	return link, func() []byte { return append(<-halves, <-halves...) }
}

func TestEveryOpUnderEveryProtection(t *testing.T) {
	data := randomBytes(200_001)
	for name, p := range protections {
		t.Run(name, func(t *testing.T) {
			keys := blockKeys(t, 1)
			n, peer := startNode(t, protected(p.Policy, keys), smallPieces, shortIO), startNode(t, protected(p.Policy, keys), smallPieces)
			n.dialEveryWay(peer, data[:70_000])

			w := n.openWrite(createRequest(block(5), crc32c, peer.id))
			for _, end := range []int{1, 100, 512} {
				w.flush(data, 0, end, 2)
			}
			w.stream(data, 512, 2)
			for _, server := range []*node{n, peer} {
				c := server.greeted()
				for _, span := range [][2]int{{0, 1}, {0, len(data)}, {70_000, 4096}, {len(data) - 1, 1}} {
					request := readRequest(block(5), span[0], span[1])
					authorize(keys, request.Header.BaseHeader)
					c.wantRead(request, data)
				}
			}
		})
	}
}

// The block is long enough to be spliced, and to be sent in packets of several pieces.
func TestPrivacyLeavesNothingLegible(t *testing.T) {
	data := randomBytes(460_001)
	for name, p := range protections {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 3, protected(p.Policy, blockKeys(t, 1)))
			mirror, mirrored := wiretap(t, nodes[1].id)
			request := createRequest(block(1), crc32c, mirror)
			nodes[0].openWrite(request).stream(data, 0, 2)
			target, replicated := wiretap(t, nodes[2].id)
			nodes[0].replicate(block(1), target)
			nodes[2].awaitEvent("received %v of %d on DISK", block(1), len(data))

			first, second := mirrored(), replicated()
			for i, seen := range []bool{
				bytes.Contains(first, request.Header.BaseHeader.Token.Password),
				bytes.Contains(first, data[1000:1032]), bytes.Contains(second, data[1000:1032]), bytes.Contains(second, data[458_000:458_032]),
			} {
				if seen != p.legible {
					t.Errorf("sample %d is legible: %t", i, seen)
				}
			}
		})
	}
}

func TestBytesChangedOnTheWayAreNotStored(t *testing.T) {
	data := randomBytes(10_000)
	for name, p := range protections {
		t.Run(name, func(t *testing.T) {
			n := startNode(t, protected(p.Policy, blockKeys(t, 1)))
			c, err := dial(t, bitFlipper(t, n.id, 5000)).shakeHands(n.clientSide(n.Keys))
			expect.OK(t, err)
			defer c.hangUp()
			request := createRequest(block(1), crc32c)
			authorize(n.Keys, request.Header.BaseHeader)
			c.request(wire.OpWriteBlock, request)
			c.wantReply(pb.Status_SUCCESS)
			seqno := c.sendPacket(wire.PacketHeader{}, data)
			if signed := p.Suite == channel.NoSuite && name != "authentication"; signed {
				c.wantClosed()
			} else {
				c.wantAck(seqno, pb.Status_ERROR_CHECKSUM)
			}
			n.wantReplica(block(1), hdfs.RBW, crc32c, nil)
		})
	}
}

// framer is a client that does its own framing, under integrity.
type framer struct {
	*client
	session *sasl.Session
}

func (n *node) greetedByHand() framer {
	signed, encode := n.Keys.Sign(accessTo(block(0), token.Read)), base64.StdEncoding.EncodeToString
	digest := sasl.Client{Protocol: "hdfs", ServerName: "0", QOPs: []sasl.QOP{sasl.Integrity}, User: encode(signed.Identifier), Password: encode(signed.Password)}
	c := dial(n.t, n.id)
	c.sendBytes(append([]byte(saslMagic), saslBytes(nil)...))
	response, err := digest.Respond(c.wantSASL(pb.DataTransferEncryptorMessageProto_SUCCESS))
	expect.OK(n.t, err)
	c.sendBytes(saslBytes(response))
	session, err := digest.Finish(c.wantSASL(pb.DataTransferEncryptorMessageProto_SUCCESS))
	expect.OK(n.t, err)
	return framer{c, session}
}

func (f framer) sendFrame(message []byte) {
	frame := f.session.Wrap(nil, message)
	f.sendBytes(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...))
}

// nextFrame gives a client that can read that one frame.
func (f framer) nextFrame() *client {
	var size uint32
	expect.OK(f.t, binary.Read(f.in, binary.BigEndian, &size))
	frame := make([]byte, size)
	_, err := io.ReadFull(f.in, frame)
	expect.OK(f.t, err)
	message, err := f.session.Unwrap(frame)
	expect.OK(f.t, err)
	return &client{t: f.t, in: bufio.NewReader(bytes.NewReader(message))}
}

// HBase wraps all of a flush as one frame.
func TestFrameMayHoldTheLargestPacket(t *testing.T) {
	const limit = 2 << 20
	n := startNode(t, protected(underToken(sasl.Integrity), blockKeys(t, 1)), func(s *settings) { s.MaxPacketSize = limit })
	f, request, data := n.greetedByHand(), createRequest(block(1), crc32c), randomBytes(limit-limit/64)
	authorize(n.Keys, request.Header.BaseHeader)
	f.sendFrame(append(wire.AppendRequest(nil, wire.OpWriteBlock, request), encodePacket(wire.PacketHeader{}, sumsOf(crc32c, data), data)...))
	f.nextFrame().wantReply(pb.Status_SUCCESS)
	f.nextFrame().wantAck(0, pb.Status_SUCCESS)
	f.sendBytes(binary.BigEndian.AppendUint32(nil, 2*limit))
	f.wantClosed()
	n.wantReplica(block(1), hdfs.RBW, crc32c, data)
}

// colinmarc/hdfs loses the bytes of a read that spans two frames.
func TestNoPacketIsCutBetweenFrames(t *testing.T) {
	n, data := startNode(t, protected(underToken(sasl.Integrity), blockKeys(t, 1))), randomBytes(1<<20+1)
	for _, chunk := range []int{512, 256 << 10} {
		b := block(int64(chunk))
		create, read := createRequest(b, checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: chunk}), readRequest(b, 0, len(data))
		w := n.openWrite(create)
		w.scheme.BytesPerChecksum = chunk
		w.stream(data, 0, 1)

		f := n.greetedByHand()
		authorize(n.Keys, read.Header.BaseHeader)
		f.sendFrame(wire.AppendRequest(nil, wire.OpReadBlock, read))
		frame := f.nextFrame()
		frame.wantReply(pb.Status_SUCCESS)
		for got := 0; got < len(data); {
			if _, err := frame.in.Peek(1); err != nil {
				frame = f.nextFrame()
			}
			_, _, packet, err := frame.readPacket()
			if expect.OK(t, err); len(packet) > max(chunk, firstPacketSize) || !bytes.HasPrefix(data[got:], packet) {
				t.Fatalf("at offset %d came %d bytes, or the wrong ones", got, len(packet))
			}
			got += len(packet)
		}
	}
}

func TestProtectedPacketsCostNoAllocation(t *testing.T) {
	data := randomBytes(64512)
	sums := sumsOf(crc32c, data)
	for _, name := range []string{"aes128", "integrity"} {
		t.Run(name, func(t *testing.T) {
			nodes := startNodes(t, 2, protected(protections[name].Policy, blockKeys(t, 1)), smallPieces)
			w, packet, length := nodes[0].openWrite(createRequest(block(1), crc32c, nodes[1].id)), make([]byte, 0, 70_000), 0
			if n := allocationsPerRun(100, func() {
				packet = wire.AppendPacketHeader(packet[:0], wire.PacketHeader{Offset: int64(length), Seqno: w.seqno, DataLen: len(data)}, len(sums))
				w.sendBytes(append(append(packet, sums...), data...))
				ackLen, _ := w.in.ReadByte()
				_, err := w.in.Discard(int(ackLen))
				expect.OK(t, err)
				w.seqno, length = w.seqno+1, length+len(data)
			}); n != 0 {
				t.Errorf("%d allocations for each packet written", n)
			}
			w.closeBlock(length, 2)

			request := readRequest(block(1), 0, length)
			r := nodes[0].call(wire.OpReadBlock, request.Header.BaseHeader, request)
			if n := allocationsPerRun(100, func() {
				_, err := r.in.Discard(len(data))
				expect.OK(t, err)
			}); n != 0 {
				t.Errorf("%d allocations for each packet read", n)
			}
		})
	}
}
