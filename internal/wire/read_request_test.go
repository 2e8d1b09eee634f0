package wire

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

func sampleRead() *pb.OpReadBlockProto {
	block := hdfs.ExtendedBlock{Pool: "BP-1", Block: hdfs.Block{ID: math.MinInt64 + 16, GenStamp: 1001, NumBytes: 9}}
	token := EmptyToken()
	token.Identifier, token.Password = []byte("identifier"), []byte("password")
	return &pb.OpReadBlockProto{
		Header: &pb.ClientOperationHeaderProto{
			BaseHeader: &pb.BaseHeaderProto{Block: ExtendedBlockProto(block), Token: token}, ClientName: proto.String("c"),
		},
		Offset: proto.Uint64(700), Len: proto.Uint64(math.MaxUint64), SendChecksums: proto.Bool(false),
		CachingStrategy: &pb.CachingStrategyProto{DropBehind: proto.Bool(false), Readahead: proto.Int64(1 << 22)},
	}
}

func headerOf(h *pb.BaseHeaderProto) BlockHeader {
	return BlockHeader{ExtendedBlock(h.Block), h.Token.GetIdentifier(), h.Token.GetPassword()}
}

func FuzzReadRequestAgreesWithGeneratedCode(f *testing.F) {
	plain := sampleRead()
	plain.SendChecksums, plain.CachingStrategy = nil, nil
	for _, m := range []*pb.OpReadBlockProto{sampleRead(), plain} {
		msg, _, _ := SplitDelimited(AppendDelimited(nil, m), math.MaxInt)
		f.Add(msg)
		f.Add(msg[:len(msg)-1])
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		var got ReadRequest
		var m pb.OpReadBlockProto
		err := got.Parse(msg)
		if proto.Unmarshal(msg, &m) != nil {
			return // Ours may take what lacks only a field that a read does not use.
		}
		want := ReadRequest{
			BlockHeader: headerOf(m.Header.BaseHeader), Offset: int64(m.GetOffset()), Length: int64(m.GetLen()),
			SendChecksums: m.GetSendChecksums(), ClientName: []byte(m.Header.GetClientName()),
		}
		if c := m.CachingStrategy; c != nil {
			want.DropBehind = Optional[bool]{c.GetDropBehind(), c.DropBehind != nil}
			want.Readahead = Optional[int64]{c.GetReadahead(), c.Readahead != nil}
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestSplitRequest(t *testing.T) {
	whole := AppendRequest(nil, OpReadBlock, sampleRead())
	for n := range whole {
		if _, _, size, err := SplitRequest(whole[:n], 1000); !errors.Is(err, ErrNeedMore) || size != 0 && size != len(whole) {
			t.Fatalf("%d bytes: size %d, %v", n, size, err)
		}
	}
	op, msg, size, err := SplitRequest(append(whole, 0), 1000)
	var r ReadRequest
	if err != nil || op != OpReadBlock || size != len(whole) || r.Parse(msg) != nil {
		t.Fatalf("got %v of %d bytes, %v", op, size, err)
	}
	if n := testing.AllocsPerRun(10, func() { _ = r.Parse(msg) }); n != 0 {
		t.Errorf("%v allocations to parse a request", n)
	}
	if err := r.Parse(nil); !errors.Is(err, ErrMalformed) {
		t.Errorf("an empty request: %v", err)
	}
	for request, want := range map[string]error{
		"\x00\x1b\x51\x00":         ErrMalformed,
		"\x00\x1c\x52\x00":         ErrMalformed,
		"\x00\x1c\x7f\x00":         ErrMalformed,
		"\x00\x1c\x51\xff\xff\x7f": ErrTooLarge,
		"\xde\xad\xbe\xef":         errors.ErrUnsupported,
	} {
		if _, _, _, err := SplitRequest([]byte(request), 1000); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", request, err, want)
		}
	}
}

func TestReadReplyIsWhatGeneratedCodeWrites(t *testing.T) {
	for _, scheme := range []checksum.Scheme{{Type: checksum.Null, BytesPerChecksum: 1}, {Type: checksum.CRC32C, BytesPerChecksum: 1 << 30}} {
		for _, offset := range []int64{0, 512, math.MaxInt64} {
			want := AppendDelimited(nil, &pb.BlockOpResponseProto{
				Status:             pb.Status_SUCCESS.Enum(),
				ReadOpChecksumInfo: &pb.ReadOpChecksumInfoProto{Checksum: ChecksumProto(scheme), ChunkOffset: proto.Uint64(uint64(offset))},
			})
			if got := AppendReadReply(nil, scheme, offset); !bytes.Equal(got, want) {
				t.Errorf("%v at %d: got %x, want %x", scheme, offset, got, want)
			}
		}
	}
}
