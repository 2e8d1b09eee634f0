package wire

import (
	"fmt"
	"os"
	"testing"

	"ringnode/internal/hadoop"
	"ringnode/internal/wire/pb"
)

func TestBytesAreHadoops(t *testing.T) {
	cmd, err := hadoop.JVM{}.Program(t.Context(), os.DirFS("testdata"), "Samples")
	if err != nil {
		t.Fatal(err)
	}
	cmd.Stderr = t.Output()
	want, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}

	const congested = 3 << 5
	got := ""
	for _, sample := range [][]byte{
		AppendPacketHeader(nil, PacketHeader{Offset: 1 << 33, Seqno: 7, DataLen: 1000}, 8),
		AppendPacketHeader(nil, PacketHeader{Offset: 513, Seqno: 8, Last: true, Sync: true}, 0),
		AppendPacketHeader(nil, PacketHeader{Seqno: HeartbeatSeqno}, 0),
		(&Ack{Flags: []AckFlag{0}}).Append(nil),
		(&Ack{Seqno: UnknownSeqno, Flags: []AckFlag{0, NewAckFlag(pb.Status_OOB_RESTART)}}).Append(nil),
		(&Ack{Seqno: 300, Flags: []AckFlag{0, congested | NewAckFlag(pb.Status_ERROR_CHECKSUM)}, DownstreamNanos: 123456}).Append(nil),
	} {
		got += fmt.Sprintf("%x\n", sample)
	}
	if got != string(want) {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
