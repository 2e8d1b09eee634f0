package client

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// testPipeline has two nodes, whose acks go through edit.
func testPipeline(t *testing.T, c *Client, edit func(*wire.Ack)) *pipeline {
	head := fakeDataNode(t, func(c *conn) {
		out := wire.AppendDelimited(nil, &pb.BlockOpResponseProto{Status: new(pb.Status_SUCCESS)})
		if _, err := c.request(); err != nil {
			return
		}
		ack := new(wire.Ack)
		for c.send(out) == nil {
			packet, err := c.packet()
			if err != nil {
				return
			}
			ack.Seqno, ack.Flags = packet.Seqno, append(ack.Flags[:0], 0, 0)
			edit(ack)
			out = ack.Append(out[:0])
		}
	})
	mirror := locationOf("127.0.0.1:0")
	mirror.address = "mirror"
	p := c.newLease(t.Context(), "/file", nil, CreateOptions{BlockSize: 1 << 30}).newPipeline(hdfs.ExtendedBlock{}, []Location{head, mirror}, nil)
	expect.OK(t, p.connect(pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE, 0))
	t.Cleanup(p.close)
	return p
}

func TestBadAcks(t *testing.T) {
	for want, edit := range map[string]func(*wire.Ack){
		"ERROR_CHECKSUM at mirror":     func(a *wire.Ack) { a.Flags[1] = wire.NewAckFlag(pb.Status_ERROR_CHECKSUM) },
		"OOB_RESTART at 127.0.0.1":     func(a *wire.Ack) { a.Seqno, a.Flags[0] = wire.UnknownSeqno, wire.NewAckFlag(pb.Status_OOB_RESTART) },
		"1 nodes acknowledge packet 0": func(a *wire.Ack) { a.Flags = a.Flags[:1] },
		"2 nodes acknowledge packet 1": func(a *wire.Ack) { a.Seqno++ },
	} {
		p := testPipeline(t, dataClient(), edit)
		expect.OK(t, p.send(0, testContent[:1000]))
		if err := p.finish(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestIdlePipelineSendsHeartbeats(t *testing.T) {
	heard := make(chan struct{}, 1)
	p := testPipeline(t, dataClient(), func(a *wire.Ack) {
		if a.Seqno == wire.HeartbeatSeqno && len(heard) == 0 {
			heard <- struct{}{}
		}
	})
	p.heartbeat.Reset(time.Millisecond)
	<-heard
	expect.OK(t, p.send(0, testContent[:1000]))
	expect.OK(t, p.finish())
}

func TestWritesDoNotAllocate(t *testing.T) {
	p := testPipeline(t, dataClient(), func(*wire.Ack) {})
	w := &Writer{lease: p.lease, layout: &replicated{lease: p.lease, pipeline: p, persisted: true}}
	for _, size := range []int{len(testContent), 1000} {
		if allocations := testing.AllocsPerRun(100, func() {
			_, err := w.Write(testContent[:size])
			expect.OK(t, err)
			expect.OK(t, w.Flush())
		}); allocations != 0 {
			t.Errorf("flushing %d bytes allocates %v times", size, allocations)
		}
	}
}
