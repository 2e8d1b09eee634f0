package client

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// closedFile is the NameNode's answer for a file of some blocks, all on one node.
func closedFile(at Location, blocks ...hdfs.Block) *pb.GetBlockLocationsResponseProto {
	reply := locations()
	file := reply.Locations
	for _, block := range blocks {
		file.LastBlock = located(block, at)
		*file.LastBlock.Offset = *file.FileLength
		*file.FileLength += uint64(block.NumBytes)
		file.Blocks = append(file.Blocks, file.LastBlock)
	}
	return reply
}

func TestLongRangeIsLocatedInParts(t *testing.T) {
	at := fakeDataNode(t, serveReads((*conn).send))
	first, second := testFile().Blocks[0].Block, testFile().Blocks[1].Block
	start := closedFile(at, first, second)
	start.Locations.Blocks = start.Locations.Blocks[:1]
	for name, tc := range map[string]struct {
		later []hdfs.Block
		whole bool
	}{
		"unchanged": {[]hdfs.Block{first, second}, true},
		"appended":  {[]hdfs.Block{first, second, {ID: 1, NumBytes: 10}}, true},
		"replaced":  {[]hdfs.Block{{ID: 1, NumBytes: first.NumBytes}, {ID: 2, NumBytes: second.NumBytes}}, false},
		"truncated": {[]hdfs.Block{first}, false},
		"emptied":   {nil, false},
	} {
		c := clientOf(t, &Recovery{}, rpc.Protocol{"getBlockLocations": answers(start, closedFile(at, tc.later...))})
		file, err := c.LocateRange(t.Context(), "/file", 0, first.NumBytes)
		expect.OK(t, err)
		r := c.NewReader(t.Context())
		got, err := readRange(r, file, 0, file.Size)
		r.Close()
		if tc.whole && (err != nil || !bytes.Equal(got, testContent)) ||
			!tc.whole && (!strings.Contains(fmt.Sprint(err), "replaced or truncated") || !bytes.Equal(got, testContent[:first.NumBytes])) {
			t.Errorf("%s: got %d bytes and %v", name, len(got), err)
		}
	}
}

func TestEndlessRangeIsNotLocatedAtOnce(t *testing.T) {
	asked := make(chan uint64, 1)
	_, err := clientOf(t, nil, rpc.Protocol{
		"getBlockLocations": rpc.Handle(func(_ context.Context, _ rpc.Caller, r *pb.GetBlockLocationsRequestProto) (proto.Message, error) {
			asked <- r.GetLength()
			return locations(), nil
		}),
	}).LocateRange(t.Context(), "/file", 0, math.MaxInt64)
	expect.OK(t, err)
	if length := <-asked; length != maxLocated {
		t.Errorf("asked for %d bytes, want %d", length, uint64(maxLocated))
	}
}

func TestChecksumCoversALastBlockThatIsNotYetReported(t *testing.T) {
	digest := md5.Sum(testContent)
	at := fakeDataNode(t, func(c *conn) {
		if _, err := c.request(); err == nil {
			_ = c.send(wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: new(pb.Status_SUCCESS), ChecksumResponse: &pb.OpBlockChecksumResponseProto{
				BytesPerCrc: new(uint32(512)), CrcPerBlock: new(uint64(2)), BlockChecksum: digest[:], CrcType: new(pb.ChecksumTypeProto_CHECKSUM_CRC32C),
			}}))
		}
	})
	committed := closedFile(at, hdfs.Block{NumBytes: 1000})
	committed.Locations.FileLength, committed.Locations.IsLastBlockComplete = new(uint64), new(false)
	got, err := clientOf(t, nil, rpc.Protocol{"getBlockLocations": answers(committed)}).Checksum(t.Context(), "/file")
	want := FileChecksum{Scheme: testScheme, MD5: md5.Sum(append(digest[:], make([]byte, md5.Size)...))}
	if err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
