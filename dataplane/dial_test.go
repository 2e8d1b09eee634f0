package dataplane

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/channel"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// dialEveryWay has a node connect to its peer for each thing that it can.
func (n *node) dialEveryWay(peer *node, data []byte) {
	n.put(block(1), data, peer.id)
	peer.wantReplica(block(1), hdfs.Finalized, crc32c, data)

	n.put(block(2), data)
	n.replicate(block(2), peer.id)
	peer.awaitEvent("received %v of %d on DISK", block(2), len(data))
	peer.wantReplica(block(2), hdfs.Finalized, crc32c, data)

	n.put(block(3), data)
	transfer := &pb.OpTransferBlockProto{Header: header(block(3)), Targets: []*pb.DatanodeInfoProto{peer.info()}}
	n.call(wire.OpTransferBlock, transfer.Header.BaseHeader, transfer).wantReply(pb.Status_SUCCESS)
	peer.wantReplica(block(3), hdfs.Finalized, crc32c, data)

	peer.put(block(4), data)
	replace := &pb.OpReplaceBlockProto{Header: header(block(4)).BaseHeader, DelHint: new(""), Source: peer.info()}
	n.call(wire.OpReplaceBlock, replace.Header, replace).wantOutcome(pb.Status_SUCCESS)
	n.wantReplica(block(4), hdfs.Finalized, crc32c, data)

	g := peer.putStriped(13*testCell+7, 0) // Its first unit is rebuilt in two pieces.
	request := g.signedChecksumRequest(n.Keys)
	sum := n.call(wire.OpBlockGroupChecksum, request.Header, request).wantReply(pb.Status_SUCCESS).GetChecksumResponse()
	if !bytes.Equal(sum.GetBlockChecksum(), g.checksum(checksumKinds[0], len(g.data))) {
		n.t.Errorf("the group's checksum is {%v}", sum)
	}
	if !n.rebuild(g.order(peer.id)) {
		n.t.Fatal("the rebuild failed")
	}
	peer.wantUnits(g, 0, 1, 2, 3, 4)
}

// HDFS-17899 and HDFS-17967.
func TestRefusedKeyIsReplacedOnEveryOutboundPath(t *testing.T) {
	for name, policy := range map[string]channel.Policy{"a key": underAES, "a token": underToken(sasl.Integrity)} {
		t.Run(name+", and the peer is rotations ahead", func(t *testing.T) {
			n, peer := startNode(t, protected(policy, blockKeys(t, 1, 2)), smallPieces), startNode(t, protected(policy, blockKeys(t, 3, 2, 4)), smallPieces)
			n.dialEveryWay(peer, randomBytes(100_000))
		})
		t.Run(name+", and the peer has not met the restarted NameNode", func(t *testing.T) {
			n, peer := startNode(t, protected(policy, blockKeys(t, 1, 2)), smallPieces), startNode(t, protected(policy, blockKeys(t, 1, 2)), smallPieces)
			expect.OK(t, n.Keys.Merge(testPool, tokentest.Export(51, 52), true))
			n.dialEveryWay(peer, randomBytes(100_000))
		})
	}
}

// HDFS-17899.
func TestNoKeyIsKeptPastItsRotation(t *testing.T) {
	n, peer := startNode(t, protected(underAES, blockKeys(t, 1))), startNode(t, protected(underAES, blockKeys(t, 1)))
	for id := range int32(5) {
		for _, keys := range []*token.Keyring{n.Keys, peer.Keys} {
			keys.Forget(testPool)
			expect.OK(t, keys.Merge(testPool, tokentest.Export(id), true))
		}
		n.put(block(int64(id)), randomBytes(10), peer.id)
	}
}

func (n *node) wantMirrorBlamed(mirror hdfs.DatanodeID) {
	n.t.Helper()
	request := createRequest(block(1), crc32c, mirror)
	if reply := n.call(wire.OpWriteBlock, request.Header.BaseHeader, request).wantReply(pb.Status_ERROR); reply.GetFirstBadLink() != mirror.XferAddr(false) {
		n.t.Errorf("the reply is {%v}", reply)
	}
}

func TestNothingIsSentToAPeerThatFailsTheHandshake(t *testing.T) {
	private := underToken(sasl.Privacy)
	for name, c := range map[string]struct {
		ours, theirs channel.Policy
		theirKey     int32
		connections  int64
	}{
		"no key in common":            {underAES, underAES, 9, 2},
		"no key in common, by token":  {private, private, 9, 2},
		"no handshake at all":         {underAES, channel.Policy{}, 1, 1},
		"a weaker quality":            {private, underToken(sasl.Integrity, sasl.Authentication), 1, 1},
		"a token in place of the key": {private, underAES, 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			var connections atomic.Int64
			n := startNode(t, protected(c.ours, blockKeys(t, 1, 2)), meddling(func(e engine.Engine, op *engine.Op) {
				if op.Kind == engine.Connect {
					connections.Add(1)
				}
				e.Submit(op)
			}))
			peer := startNode(t, protected(c.theirs, blockKeys(t, c.theirKey)))
			if n.wantMirrorBlamed(peer.id); connections.Load() != c.connections || peer.fingerprint() != "" {
				t.Errorf("after %d connections, want %d, the peer has %q", connections.Load(), c.connections, peer.fingerprint())
			}
		})
	}
}

func TestSilentPeersHandshakeEnds(t *testing.T) {
	n := startNode(t, protected(underAES, blockKeys(t, 1)), smallPieces, func(s *settings) { s.Erasure.ChecksumTimeout = 100 * time.Millisecond })
	g := newStriped(t, rs32, crc32c, 10)
	_, silent := listen(t)
	g.prefer(0, silent)
	request := g.signedChecksumRequest(n.Keys)
	n.call(wire.OpBlockGroupChecksum, request.Header, request).wantReply(pb.Status_ERROR)
}

func TestHandshakeSecretSetsTheQualityOfEachHop(t *testing.T) {
	data := randomBytes(2000)
	for _, c := range []struct {
		overwrite  bool
		downstream []sasl.QOP
		legible    bool
	}{{false, nil, true}, {true, nil, false}, {true, []sasl.QOP{sasl.Authentication}, true}} {
		t.Run(fmt.Sprint(c.overwrite, " ", sasl.FormatQOPs(c.downstream)), func(t *testing.T) {
			policy := underToken(sasl.Privacy)
			policy.OverwriteDownstream, policy.Downstream = c.overwrite, c.downstream
			nodes := startNodes(t, 2, protected(policy, blockKeys(t, 1)))
			link, carried := wiretap(t, nodes[1].id)
			signed, err := nodes[0].Keys.WithHandshakeSecret(nodes[0].Keys.Sign(accessTo(block(1), token.Write)), "auth-int")
			expect.OK(t, err)
			w, err := dial(t, nodes[0].id).shakeHands(channel.ClientWithToken(signed, testPool, []sasl.QOP{sasl.Integrity}, "", channel.NoSuite))
			expect.OK(t, err)
			request := createRequest(block(1), crc32c, link)
			request.Header.BaseHeader.Token = signed.Proto()
			w.request(wire.OpWriteBlock, request)
			w.wantReply(pb.Status_SUCCESS)
			if w.stream(data, 0, 2); bytes.Contains(carried(), data) != c.legible {
				t.Errorf("the data can be read on the second hop: %t", !c.legible)
			}
		})
	}
}
