package wire

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

// across sends m over the wire, which shows too that its required fields are set.
func across[M proto.Message](t *testing.T, m M) M {
	t.Helper()
	received := m.ProtoReflect().New().Interface().(M)
	if err := proto.Unmarshal(marshal(t, m), received); err != nil {
		t.Fatal(err)
	}
	return received
}

func TestConversionsRoundTrip(t *testing.T) {
	block := hdfs.ExtendedBlock{Pool: "BP-1", Block: hdfs.Block{ID: math.MinInt64 + 16, GenStamp: 1001, NumBytes: math.MaxInt64}}
	if got := ExtendedBlock(across(t, ExtendedBlockProto(block))); got != block {
		t.Errorf("got %#v, want %#v", got, block)
	}
	if got := Block(across(t, BlockProto(block.Block))); got != block.Block {
		t.Errorf("got %#v, want %#v", got, block.Block)
	}
	node := hdfs.DatanodeID{IP: "127.0.0.1", HostName: "host", UUID: "uuid", XferPort: 1, InfoPort: 2, InfoSecurePort: 3, IPCPort: 4}
	if got := DatanodeID(across(t, DatanodeIDProto(node))); got != node {
		t.Errorf("got %#v, want %#v", got, node)
	}
	scheme := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	m := across(t, ChecksumProto(scheme))
	if got, err := Checksum(m); got != scheme || err != nil || m.GetType() != pb.ChecksumTypeProto_CHECKSUM_CRC32C {
		t.Errorf("got %v, %v from {%v}; want %v", got, err, m, scheme)
	}
	if got, want := marshal(t, EmptyToken()), "\x0a\x00\x12\x00\x1a\x00\x22\x00"; string(got) != want {
		t.Errorf("empty token is %q, want %q", got, want)
	}
}

func TestChecksumRefusesWhatCannotBeComputed(t *testing.T) {
	for _, tc := range []struct {
		kind  pb.ChecksumTypeProto
		chunk uint32
	}{{3, 512}, {258, 512}, {-1, 512}, {2, 0}, {2, math.MaxInt32 + 1}} {
		if _, err := Checksum(&pb.ChecksumProto{Type: &tc.kind, BytesPerChecksum: &tc.chunk}); !errors.Is(err, ErrMalformed) {
			t.Errorf("%+v: got %v, want ErrMalformed", tc, err)
		}
	}
}

func TestUndeclaredFieldsArePassedOn(t *testing.T) {
	const capacityAndLocation = "\x10\x07\x42\x05/rack"
	sent := append(marshal(t, &pb.DatanodeInfoProto{Id: DatanodeIDProto(hdfs.DatanodeID{})}), capacityAndLocation...)
	var info pb.DatanodeInfoProto
	if err := proto.Unmarshal(sent, &info); err != nil {
		t.Fatal(err)
	}
	if got := marshal(t, &info); !bytes.Equal(got, sent) {
		t.Errorf("got %x, want %x", got, sent)
	}
}
