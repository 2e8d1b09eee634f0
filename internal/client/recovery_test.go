package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/erasure"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func locations(blocks ...*pb.LocatedBlockProto) *pb.GetBlockLocationsResponseProto {
	return &pb.GetBlockLocationsResponseProto{Locations: &pb.LocatedBlocksProto{
		FileLength: new(uint64), UnderConstruction: new(false), IsLastBlockComplete: new(true), Blocks: blocks,
	}}
}

// breaksOff serves reads, but hangs up within each after some bytes.
func breaksOff(after int) func(*conn, []byte) error {
	return func(c *conn, answer []byte) error {
		if len(answer) <= after {
			return c.send(answer)
		}
		return errors.Join(c.send(answer[:after]), io.EOF)
	}
}

func TestReadGoesAroundBadReplicas(t *testing.T) {
	corrupt := fakeDataNode(t, serveReads(func(c *conn, answer []byte) error {
		answer[len(answer)-40] ^= 1
		return c.send(answer)
	}))
	reports := make(chan string, 10)
	r := clientOf(t, &Recovery{}, rpc.Protocol{
		"reportBadBlocks": rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.ReportBadBlocksRequestProto) (proto.Message, error) {
			reports <- r.GetBlocks()[0].GetLocs()[0].GetId().GetDatanodeUuid()
			return &pb.ReportBadBlocksResponseProto{}, nil
		}),
	}).NewReader(t.Context())
	defer r.Close()
	file := testFile(fakeDataNode(t, serveReads(breaksOff(70_000))), corrupt, fakeDataNode(t, serveReads((*conn).send)))
	if got, err := readRange(r, file, 0, file.Size); err != nil || !bytes.Equal(got, testContent) {
		t.Errorf("got %d bytes, %v; want the file's %d", len(got), err, file.Size)
	}
	if len(reports) != 1 || <-reports != corrupt.address {
		t.Error("want one report, of the corrupt replica")
	}
}

func TestRelocation(t *testing.T) {
	flaky := fakeDataNode(t, serveReads(breaksOff(70_000)))
	for want, id := range map[string]int64{"<nil>": 0, "it was replaced": 1} {
		r := clientOf(t, &Recovery{}, rpc.Protocol{"getBlockLocations": answers(locations(located(hdfs.Block{ID: id}, flaky)))}).NewReader(t.Context())
		got, err := readRange(r, testFile(flaky), 0, 200_000)
		if !strings.Contains(fmt.Sprint(err), want) || !bytes.HasPrefix(testContent, got) || (err == nil) != (len(got) == 200_000) {
			t.Errorf("got %d bytes and %v, want %s", len(got), err, want)
		}
		r.Close()
	}
}

// TestStripedReads reads random ranges of a group, of whose units any two may be lost or break off.
func TestStripedReads(t *testing.T) {
	const seed = 1
	random, policy := rand.New(rand.NewPCG(seed, 0)), erasure.Policy{Codec: erasure.RS, DataUnits: 3, ParityUnits: 2, CellSize: 24 << 10}
	encoder, err := policy.NewDecoder([]int{0, 1, 2}, []int{3, 4})
	expect.OK(t, err)
	for _, size := range []int64{1, policy.CellSize + 1, 3 * policy.CellSize, int64(len(testContent))} {
		var units erasure.Span
		cells := 0
		for cell := range slices.Chunk(testContent[:size], int(policy.CellSize)) {
			units[cells%3] = append(units[cells%3], cell...)
			cells++
		}
		units[3], units[4] = make([]byte, len(units[0])), make([]byte, len(units[0]))
		encoder.Decode(&units)
		replica := func(id int64) []byte { return units[id] }
		var sound, flaky [5]Location
		for i := range sound {
			sound[i], flaky[i] = fakeDataNode(t, serveReplicas(replica, (*conn).send)), fakeDataNode(t, serveReplicas(replica, breaksOff(70_000)))
			sound[i].unit, flaky[i].unit = i, i
		}
		c := dataClient()
		c.options.Recovery = &Recovery{}
		for range 50 {
			at, a, b := slices.Clone(sound[:]), random.IntN(5), random.IntN(5)
			at[a] = flaky[a]
			at = slices.DeleteFunc(at, func(l Location) bool { return l.unit == b || len(units[l.unit]) == 0 })
			group := Block{ExtendedBlock: hdfs.ExtendedBlock{Block: hdfs.Block{NumBytes: size}}, Locations: at, policy: &policy}
			offset, length := random.Int64N(size)>>random.IntN(8), 1+random.Int64N(2*size)>>random.IntN(6)
			r := c.NewReader(t.Context())
			got, err := readRange(r, &File{Size: size, Blocks: []Block{group}}, offset, length)
			if err != nil || !bytes.Equal(got, testContent[offset:min(offset+length, size)]) {
				t.Errorf("%d bytes at %d of %d, with unit %d flaky and %d lost: got %d bytes, %v", length, offset, size, a, b, len(got), err)
			}
			r.Close()
		}
	}
}

// replicaSet is what all the nodes of fake pipelines hold.
type replicaSet struct {
	mu        sync.Mutex
	data      []byte
	finalized bool
	restarts  bool // In place of a failure it sends the restart ack, once.
	stages    []pb.OpWriteBlockProto_BlockConstructionStage
}

// serve heads a pipeline, and hangs up on the packet with a given number.
func (s *replicaSet) serve(t *testing.T, failAt int64) func(*conn) {
	return func(c *conn) {
		s.mu.Lock()
		defer s.mu.Unlock()
		var request pb.OpWriteBlockProto
		if message, err := c.request(); err != nil || proto.Unmarshal(message, &request) != nil {
			return
		}
		if held := uint64(len(s.data)); request.GetMinBytesRcvd() > held || request.GetMaxBytesRcvd() < held {
			t.Errorf("the replica has %d bytes, and the writer expects %d to %d", held, request.GetMinBytesRcvd(), request.GetMaxBytesRcvd())
		}
		s.stages, s.data = append(s.stages, request.GetStage()), s.data[:request.GetMinBytesRcvd()]
		s.finalized = request.GetStage() == pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
		out := wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: new(pb.Status_SUCCESS)})
		for c.send(out) == nil && !s.finalized {
			packet, err := c.packet()
			if err == nil && packet.Seqno == failAt && s.restarts {
				failAt = -1
				err = c.send((&wire.Ack{Seqno: wire.UnknownSeqno, Flags: []wire.AckFlag{wire.NewAckFlag(pb.Status_OOB_RESTART)}}).Append(nil))
				for err == nil {
					_, err = c.packet()
				}
			}
			if err != nil || packet.Seqno == failAt {
				return
			}
			if _, ok := testScheme.Verify(packet.Sums, packet.Data); !ok || packet.Offset != int64(len(s.data)) {
				t.Errorf("packet %d, at %d after %d bytes, is out of place or damaged", packet.Seqno, packet.Offset, len(s.data))
			}
			s.data, s.finalized = append(s.data, packet.Data...), packet.Last
			out = (&wire.Ack{Seqno: packet.Seqno, Flags: make([]wire.AckFlag, 1+len(request.Targets))}).Append(nil)
		}
	}
}

// TestHeadFailsAtEveryPacket includes the empty last one, and more packets than the backlog holds.
func TestHeadFailsAtEveryPacket(t *testing.T) {
	content := bytes.Repeat(testContent, 8)
	last := int64(len(content)+64<<10-1) / (64 << 10)
	for failAt := range last + 1 {
		t.Run(fmt.Sprint(failAt), func(t *testing.T) {
			var replicas replicaSet
			head, mirror := fakeDataNode(t, replicas.serve(t, failAt)), fakeDataNode(t, replicas.serve(t, -1))
			completed := make(chan hdfs.Block, 1)
			w, err := clientOf(t, &Recovery{}, rpc.Protocol{
				"addBlock":               answers(&pb.AddBlockResponseProto{Block: located(hdfs.Block{GenStamp: 1}, head, mirror)}),
				"updateBlockForPipeline": answers(&pb.UpdateBlockForPipelineResponseProto{Block: located(hdfs.Block{GenStamp: 2})}),
				"updatePipeline":         answers(&pb.UpdatePipelineResponseProto{}),
				"complete":               completes(completed),
			}).Create(t.Context(), "/file", CreateOptions{Replication: 2, BlockSize: 1 << 30})
			expect.OK(t, err)
			_, err = w.Write(content)
			expect.OK(t, errors.Join(err, w.Close()))

			replicas.mu.Lock()
			defer replicas.mu.Unlock()
			closing := replicas.stages[1] == pb.OpWriteBlockProto_PIPELINE_CLOSE_RECOVERY
			if !replicas.finalized || !bytes.Equal(replicas.data, content) || closing != (failAt == last) {
				t.Errorf("after stages %v the replica has %d of %d bytes; finalized: %t", replicas.stages, len(replicas.data), len(content), replicas.finalized)
			}
			if got, want := <-completed, (hdfs.Block{GenStamp: 2, NumBytes: int64(len(content))}); got != want {
				t.Errorf("completed %#v, want %#v", got, want)
			}
		})
	}
}

func TestOnlyNodeRestartsAtEveryPacket(t *testing.T) {
	for restartAt := range int64(len(testContent)+64<<10-1)/(64<<10) + 1 {
		replicas := &replicaSet{restarts: true}
		only := fakeDataNode(t, replicas.serve(t, restartAt))
		w, err := clientOf(t, &Recovery{}, rpc.Protocol{
			"addBlock":               answers(&pb.AddBlockResponseProto{Block: located(hdfs.Block{GenStamp: 1}, only)}),
			"updateBlockForPipeline": answers(&pb.UpdateBlockForPipelineResponseProto{Block: located(hdfs.Block{GenStamp: 2})}),
			"updatePipeline":         answers(&pb.UpdatePipelineResponseProto{}),
			"complete":               completes(make(chan hdfs.Block, 1)),
		}).Create(t.Context(), "/file", CreateOptions{Replication: 1, BlockSize: 1 << 30})
		expect.OK(t, err)
		_, err = w.Write(testContent)
		expect.OK(t, errors.Join(err, w.Close()))

		replicas.mu.Lock()
		if !replicas.finalized || !bytes.Equal(replicas.data, testContent) || len(replicas.stages) != 2 {
			t.Errorf("packet %d: after stages %v the replica has %d of %d bytes", restartAt, replicas.stages, len(replicas.data), len(testContent))
		}
		replicas.mu.Unlock()
	}
}

func TestWriteWithoutAReplacement(t *testing.T) {
	for _, tc := range []struct {
		recovery Recovery
		goesOn   bool
	}{
		{Recovery{}, false}, // One of three is too few.
		{Recovery{Replace: ReplaceNever}, true},
		{Recovery{BestEffort: true}, true},
		{Recovery{MinReplicas: 1}, true},
		{Recovery{MinReplicas: 2}, false},
	} {
		var replicas replicaSet
		head, mirror := fakeDataNode(t, replicas.serve(t, 1)), fakeDataNode(t, replicas.serve(t, -1))
		w, err := clientOf(t, &tc.recovery, rpc.Protocol{
			"addBlock":               answers(&pb.AddBlockResponseProto{Block: located(hdfs.Block{}, head, mirror)}),
			"getAdditionalDatanode":  answers(&pb.GetAdditionalDatanodeResponseProto{Block: located(hdfs.Block{}, mirror)}),
			"updateBlockForPipeline": answers(&pb.UpdateBlockForPipelineResponseProto{Block: located(hdfs.Block{GenStamp: 2})}),
			"updatePipeline":         answers(&pb.UpdatePipelineResponseProto{}),
			"complete":               answers(&pb.CompleteResponseProto{Result: new(true)}),
		}).Create(t.Context(), "/file", CreateOptions{Replication: 3})
		expect.OK(t, err)
		_, _ = w.Write(testContent) // Close repeats its error.
		if err := w.Close(); (err == nil) != tc.goesOn || err != nil && !strings.Contains(err.Error(), "no node took its place") {
			t.Errorf("%+v: got %v", tc.recovery, err)
		}
	}
}

func TestAppendToABlockThatIsShortOfReplicas(t *testing.T) {
	for _, unreported := range []bool{false, true} {
		replicas := replicaSet{data: slices.Clone(testContent[:1000])}
		var asked atomic.Bool
		head := fakeDataNode(t, func(c *conn) {
			if asked.Swap(true) { // The first request, for a copy, is refused.
				replicas.serve(t, -1)(c)
			}
		})
		block, nodes, want := hdfs.Block{GenStamp: 1, NumBytes: 1000}, []Location{head}, hdfs.Block{GenStamp: 1, NumBytes: 1000}
		if unreported {
			nodes, want = append(nodes, locationOf("127.0.0.1:0")), hdfs.Block{GenStamp: 2, NumBytes: 2000}
		}
		completed := make(chan hdfs.Block, 1)
		w, err := clientOf(t, &Recovery{}, rpc.Protocol{
			"getFileInfo": answers(&pb.GetFileInfoResponseProto{}),
			"append": answers(&pb.AppendResponseProto{Block: located(block, head), Stat: &pb.HdfsFileStatusProto{
				FileType: new(pb.HdfsFileStatusProto_IS_FILE), Path: []byte{}, Length: new(uint64), Permission: permission(0), Owner: new(""), Group: new(""),
				ModificationTime: new(uint64), AccessTime: new(uint64), BlockReplication: new(uint32(3)), Blocksize: new(uint64(1 << 20)),
			}}),
			"getAdditionalDatanode":  answers(&pb.GetAdditionalDatanodeResponseProto{Block: located(block, nodes...)}),
			"updateBlockForPipeline": answers(&pb.UpdateBlockForPipelineResponseProto{Block: located(hdfs.Block{GenStamp: 2})}),
			"updatePipeline":         answers(&pb.UpdatePipelineResponseProto{}),
			"complete":               completes(completed),
		}).Append(t.Context(), "/file")
		expect.OK(t, err)
		_, _ = w.Write(testContent[1000:2000]) // Close repeats its error.
		if err := w.Close(); (err == nil) != unreported || len(completed) != 1 || <-completed != want {
			t.Errorf("with a node to add: %t: got %v, and want the file closed with %#v", unreported, err, want)
		}
		expect.OK(t, w.Release())
	}
}

// completes is a method that passes on each file's last block.
func completes(last chan<- hdfs.Block) rpc.Method {
	return rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.CompleteRequestProto) (proto.Message, error) {
		last <- wire.ExtendedBlock(r.GetLast()).Block
		return &pb.CompleteResponseProto{Result: new(true)}, nil
	})
}
