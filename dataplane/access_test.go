package dataplane

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const everyMode = token.Read | token.Write | token.Copy | token.Replace

// blockKeys gives a keyring of the test's pool. The first key is current, and the last is next.
func blockKeys(t *testing.T, ids ...int32) *token.Keyring {
	return tokentest.Keyring(t, token.Options{}, testPool, ids...)
}

func keyed(keys *token.Keyring) func(*settings) { return func(s *settings) { s.Keys = keys } }

func accessTo(b hdfs.Block, mode token.Mode) *token.Access {
	return &token.Access{Block: hdfs.ExtendedBlock{Pool: testPool, Block: b}, Mode: mode}
}

// authorize gives a header a token that allows all on its block.
func authorize(keys *token.Keyring, h *pb.BaseHeaderProto) {
	h.Token = keys.Sign(&token.Access{Block: wire.ExtendedBlock(h.Block), Mode: everyMode}).Proto()
}

// call sends a request with a token under the node's keys, after the handshake that the node requires.
func (n *node) call(op wire.Op, h *pb.BaseHeaderProto, request proto.Message) *client {
	n.t.Helper()
	authorize(n.Keys, h)
	c := n.greeted()
	c.request(op, request)
	return c
}

func (n *node) openWrite(request *pb.OpWriteBlockProto) *client {
	n.t.Helper()
	c := n.call(wire.OpWriteBlock, request.Header.BaseHeader, request)
	c.wantReply(pb.Status_SUCCESS)
	return c
}

func (n *node) put(b hdfs.Block, data []byte, mirrors ...hdfs.DatanodeID) {
	n.t.Helper()
	n.openWrite(createRequest(b, crc32c, mirrors...)).stream(data, 0, 1+len(mirrors))
}

func (n *node) putStriped(length int, but ...int) *striped {
	g := newStriped(n.t, rs32, crc32c, length)
	for _, index := range g.Missing(but) {
		n.put(g.Unit(index).Block, g.units[index])
		g.holders = append(g.holders, holder{index, n.id})
	}
	return g
}

// signedChecksumRequest has a token for each unit.
func (g *striped) signedChecksumRequest(keys *token.Keyring) *pb.OpBlockGroupChecksumProto {
	request := g.checksumRequest(checksumKinds[0], len(g.data))
	for i, h := range g.holders {
		request.BlockTokens[i] = keys.Sign(accessTo(g.Unit(h.unit).Block, token.Read)).Proto()
	}
	return request
}

// fingerprint changes with any replica's file, and with anything that the node tells a NameNode.
func (n *node) fingerprint() string {
	var text strings.Builder
	for _, pattern := range []string{"tmp/*", "current/rbw/*", "current/finalized/*/*/*"} {
		paths, err := filepath.Glob(filepath.Join(n.volumes[0].Dir, "current", testPool, pattern))
		expect.OK(n.t, err)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			expect.OK(n.t, err)
			fmt.Fprintf(&text, "%s %x\n", path, sumsOf(crc32c, content))
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return text.String() + strings.Join(n.events, "\n")
}

// countingAccess counts the reads and writes of files, and the connections to other nodes.
func countingAccess(count *atomic.Int64) func(*settings) {
	return meddling(func(e engine.Engine, op *engine.Op) {
		if op.Kind == engine.Connect || op.Kind >= engine.Read && !op.Kind.IsAdvice() {
			count.Add(1)
		}
		e.Submit(op)
	})
}

// loggingAll has the node log at every level, to a file that it returns a way to read.
func loggingAll(t *testing.T) (func(*settings), func() string) {
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, file.Close()) })
	log := slog.New(slog.NewTextHandler(file, &slog.HandlerOptions{Level: slog.LevelDebug}))
	return func(s *settings) { s.Log = log }, func() string {
		text, err := os.ReadFile(file.Name())
		expect.OK(t, err)
		return string(text)
	}
}

func wantNoSecrets(t *testing.T, text string, secrets ...[]byte) {
	t.Helper()
	for _, s := range secrets {
		forms := []string{string(s), hex.EncodeToString(s), base64.StdEncoding.EncodeToString(s), fmt.Sprintf("%d", s), strings.Trim(fmt.Sprintf("%q", s), `"`)}
		if len(s) >= 8 && slices.ContainsFunc(forms, func(form string) bool { return strings.Contains(text, form) }) {
			t.Errorf("the secret %x is in:\n%s", s, text)
		}
	}
}

// guardedOp is a request that succeeds if its header has a token with the mode.
type guardedOp struct {
	op      wire.Op
	mode    token.Mode
	header  *pb.BaseHeaderProto
	request proto.Message
	packets []byte // What follows it unasked.
	mute    bool   // It has no reply.
}

const guardedLen = 1000

// guardedOps may count on a finalized block 1 and an open block 2 on the node, and a block 3 on its peer.
func guardedOps() map[string]func(n, peer *node) guardedOp {
	data := randomBytes(guardedLen)
	packets := slices.Concat(encodePacket(wire.PacketHeader{}, sumsOf(crc32c, data), data),
		encodePacket(wire.PacketHeader{Offset: guardedLen, Seqno: 1, Last: true}, nil, nil))
	write := func(r *pb.OpWriteBlockProto) guardedOp {
		return guardedOp{op: wire.OpWriteBlock, mode: token.Write, header: r.Header.BaseHeader, request: r}
	}
	reopen := func(stage pb.OpWriteBlockProto_BlockConstructionStage, id int64) func(_, _ *node) guardedOp {
		return func(_, _ *node) guardedOp { return write(reopenRequest(stage, block(id), guardedLen, guardedLen)) }
	}
	copied := func(stage pb.OpWriteBlockProto_BlockConstructionStage, client string) func(_, _ *node) guardedOp {
		return func(_, _ *node) guardedOp {
			r := createRequest(block(4), crc32c)
			r.Stage, r.Header.ClientName = &stage, &client
			o := write(r)
			o.packets, o.mute = packets, client == ""
			return o
		}
	}
	plain := func(op wire.Op, mode token.Mode, h *pb.BaseHeaderProto, r proto.Message) guardedOp {
		return guardedOp{op: op, mode: mode, header: h, request: r}
	}
	return map[string]func(n, peer *node) guardedOp{
		"create":                    func(_, peer *node) guardedOp { return write(createRequest(block(4), crc32c, peer.id)) },
		"append":                    reopen(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND, 1),
		"append recovery":           reopen(pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY, 1),
		"close recovery":            reopen(pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY, 1),
		"streaming recovery":        reopen(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, 2),
		"take an open transfer":     copied(pb.OpWriteBlockProto_TRANSFER_RBW, "test"),
		"take a finalized transfer": copied(pb.OpWriteBlockProto_TRANSFER_FINALIZED, "test"),
		"take a replication":        copied(pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE, ""),
		"read": func(_, _ *node) guardedOp {
			r := readRequest(block(1), 0, guardedLen)
			return plain(wire.OpReadBlock, token.Read, r.Header.BaseHeader, r)
		},
		"transfer": func(_, peer *node) guardedOp {
			r := &pb.OpTransferBlockProto{Header: header(block(1)), Targets: []*pb.DatanodeInfoProto{peer.info()}}
			return plain(wire.OpTransferBlock, token.Copy, r.Header.BaseHeader, r)
		},
		"copy": func(_, _ *node) guardedOp {
			h := header(block(1)).BaseHeader
			return plain(wire.OpCopyBlock, token.Copy, h, &pb.OpCopyBlockProto{Header: h})
		},
		"replace": func(_, peer *node) guardedOp {
			h := header(block(3)).BaseHeader
			return plain(wire.OpReplaceBlock, token.Replace, h, &pb.OpReplaceBlockProto{Header: h, DelHint: new(""), Source: peer.info()})
		},
		"checksum": func(_, _ *node) guardedOp {
			h := header(block(1)).BaseHeader
			return plain(wire.OpBlockChecksum, token.Read, h, &pb.OpBlockChecksumProto{Header: h})
		},
		"group checksum": func(n, peer *node) guardedOp {
			r := peer.putStriped(guardedLen, 1, 2).signedChecksumRequest(n.Keys)
			return plain(wire.OpBlockGroupChecksum, token.Read, r.Header, r)
		},
		"short circuit": func(_, _ *node) guardedOp {
			r := filesRequest(block(1), nil)
			return plain(wire.OpRequestShortCircuitFDs, token.Read, r.Header, r)
		},
	}
}

func (o *guardedOp) send(n *node, t token.Token) (c *client) {
	if o.op == wire.OpRequestShortCircuitFDs {
		c = n.dialLocally()
	} else {
		c = dial(n.t, n.id)
	}
	o.header.Token = t.Proto()
	c.sendBytes(append(wire.AppendRequest(nil, o.op, o.request), o.packets...))
	return c
}

func TestEveryOpRefusesEveryBadToken(t *testing.T) {
	exported, data := tokentest.Export(1), randomBytes(guardedLen+1)
	keys := blockKeys(t, 1)
	expect.OK(t, keys.Merge(tokentest.OtherPool, exported, true))
	for name, prepare := range guardedOps() {
		t.Run(name, func(t *testing.T) {
			var accesses atomic.Int64
			logging, logged := loggingAll(t)
			n, peer := startLocalNode(t, keyed(keys), smallPieces, countingAccess(&accesses), logging), startNode(t, keyed(keys))
			n.put(block(1), data[:guardedLen])
			peer.put(block(3), data)
			writer := n.openWrite(createRequest(block(2), crc32c))
			writer.flush(data, 0, guardedLen, 1)
			o := prepare(n, peer)
			access := accessTo(wire.ExtendedBlock(o.header.Block).Block, o.mode)
			before, accessesBefore := n.fingerprint(), accesses.Load()

			secrets := [][]byte{exported.CurrentKey.KeyBytes}
			for _, protobuf := range []bool{false, true} {
				for flaw, spoiled := range tokentest.Spoiled(t, exported, protobuf, *access) {
					secrets = append(secrets, spoiled.Identifier, spoiled.Password)
					t.Run(fmt.Sprint(flaw, ", protobuf ", protobuf), func(t *testing.T) {
						c := o.send(n, spoiled)
						if c.t = t; !o.mute {
							reply := c.wantReply(pb.Status_ERROR_ACCESS_TOKEN)
							if want := map[token.Mode]string{token.Write: n.id.XferAddr(false)}[o.mode]; reply.GetFirstBadLink() != want {
								t.Errorf("the first bad link is %q, want %q", reply.GetFirstBadLink(), want)
							}
							wantNoSecrets(t, reply.GetMessage(), secrets...)
						}
						c.wantClosed()
					})
				}
			}
			if more := accesses.Load() - accessesBefore; more > 0 || n.fingerprint() != before {
				t.Errorf("after %d reads, writes or connections the node has\n%s\nand had\n%s", more, n.fingerprint(), before)
			}
			expect.Eventually(t, "a line for each refusal", func() bool { return strings.Count(logged(), token.ErrInvalid.Error()) == len(secrets)/2 })
			wantNoSecrets(t, logged(), secrets...)
			writer.flush(data, 512, guardedLen, 1)

			if o.mode == token.Replace { // The source sees the token too.
				access.Mode |= token.Copy
			}
			if c := o.send(n, keys.Sign(access)); o.mute {
				n.awaitEvent("received %v of %d on DISK", block(4), guardedLen)
			} else {
				c.wantOutcome(pb.Status_SUCCESS)
			}
		})
	}
}

func TestTokenLimitsWhereReplicasGo(t *testing.T) {
	keys := blockKeys(t, 1)
	n, peer := startNode(t, keyed(keys)), startNode(t, keyed(keys))
	n.put(block(1), randomBytes(10))
	peer.put(block(3), randomBytes(10))
	ops := guardedOps()
	create, transfer, replace := ops["create"](n, peer), ops["transfer"](n, peer), ops["replace"](n, peer)
	create.request.(*pb.OpWriteBlockProto).StorageId = new("DS-a")
	create.request.(*pb.OpWriteBlockProto).TargetStorageIds = []string{"DS-b"}
	transfer.request.(*pb.OpTransferBlockProto).TargetStorageIds = []string{"DS-b"}
	replace.request.(*pb.OpReplaceBlockProto).StorageId = new("DS-b")

	disk, ssd := hdfs.Disk, hdfs.SSD
	for _, c := range []struct {
		op    guardedOp
		types []hdfs.StorageType
		ids   []string
		want  pb.Status
	}{
		{create, []hdfs.StorageType{disk}, nil, pb.Status_ERROR_ACCESS_TOKEN},
		{create, []hdfs.StorageType{disk, ssd}, nil, pb.Status_ERROR_ACCESS_TOKEN},
		{create, nil, []string{"DS-a", "DS-c"}, pb.Status_ERROR_ACCESS_TOKEN},
		{create, nil, []string{"DS-b", "DS-c"}, pb.Status_ERROR_ACCESS_TOKEN},
		{create, []hdfs.StorageType{disk, ssd, disk}, []string{"DS-c", "DS-b", "DS-a"}, pb.Status_SUCCESS},
		{transfer, []hdfs.StorageType{ssd}, nil, pb.Status_ERROR_ACCESS_TOKEN},
		{transfer, nil, []string{"DS-a"}, pb.Status_ERROR_ACCESS_TOKEN},
		{transfer, []hdfs.StorageType{ssd, disk}, []string{"DS-a", "DS-b"}, pb.Status_SUCCESS},
		{replace, []hdfs.StorageType{ssd}, nil, pb.Status_ERROR_ACCESS_TOKEN},
		{replace, nil, []string{"DS-a"}, pb.Status_ERROR_ACCESS_TOKEN},
		{replace, []hdfs.StorageType{disk}, []string{"DS-b"}, pb.Status_SUCCESS},
	} {
		access := token.Access{Block: wire.ExtendedBlock(c.op.header.Block), Mode: everyMode, StorageTypes: c.types, StorageIDs: c.ids}
		c.op.send(n, keys.Sign(&access)).wantOutcome(c.want)
	}
}

func TestEachRequestOfAConnectionNeedsItsOwnToken(t *testing.T) {
	n, data := startNode(t, keyed(blockKeys(t, 1))), randomBytes(10)
	n.put(block(1), data)
	n.put(block(2), data)
	first, borrowed, bare := readRequest(block(1), 0, 10), readRequest(block(2), 0, 10), readRequest(block(1), 0, 10)
	authorize(n.Keys, first.Header.BaseHeader)
	borrowed.Header.BaseHeader.Token, bare.Header.BaseHeader.Token = first.Header.BaseHeader.Token, nil
	for _, second := range []*pb.OpReadBlockProto{borrowed, bare} {
		c := dial(t, n.id)
		c.wantRead(first, data)
		c.request(wire.OpReadBlock, second)
		c.wantReply(pb.Status_ERROR_ACCESS_TOKEN)
	}
}

// On that status a client fetches a new token, and blames no node.
func TestMirrorsRefusalOfATokenReachesTheClient(t *testing.T) {
	n, mirror := startNode(t, keyed(blockKeys(t, 1))), startNode(t, keyed(blockKeys(t, 2)))
	request := createRequest(block(1), crc32c, mirror.id)
	reply := n.call(wire.OpWriteBlock, request.Header.BaseHeader, request).wantReply(pb.Status_ERROR_ACCESS_TOKEN)
	if reply.GetFirstBadLink() != mirror.id.XferAddr(false) {
		t.Errorf("the reply is {%v}", reply)
	}
}

// HDFS-17383.
func TestRestartedStandbysKeysAreTakenButDoNotSign(t *testing.T) {
	source, target, data := startNode(t, keyed(blockKeys(t, 1, 2))), startNode(t, keyed(blockKeys(t, 1, 2))), randomBytes(10)
	source.put(block(1), data)
	expect.OK(t, source.Keys.Merge(testPool, tokentest.Export(101, 102), false))
	source.replicate(block(1), target.id)
	target.awaitEvent("received %v of %d on DISK", block(1), len(data))

	for _, id := range []int32{1, 2, 101, 102} {
		request, c := readRequest(block(1), 0, 10), dial(t, source.id)
		authorize(blockKeys(t, id), request.Header.BaseHeader)
		c.request(wire.OpReadBlock, request)
		if _, got := c.readStream(); !bytes.Equal(got, data) {
			t.Errorf("under key %d: read %x", id, got)
		}
	}
}
