package namenode

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/wire/pb"
)

// zone is what the process's resolver knows: lists of IP addresses, by the first label of a name.
var zone sync.Map

func dialFakeDNS(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	go func() {
		defer func() { _ = server.Close() }()
		var size uint16
		if binary.Read(server, binary.BigEndian, &size) != nil {
			return
		}
		query := make([]byte, size)
		if _, err := io.ReadFull(server, query); err == nil {
			reply := answerDNS(query)
			_, _ = server.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
		}
	}()
	return client, nil
}

func answerDNS(query []byte) []byte {
	const header, typeA = 12, 1
	end := header + slices.Index(query[header:], 0) + 5
	kind := query[end-3]
	reply := slices.Concat(query[:2], []byte{0x85, 0x80, 0, 1, 0, 0, 0, 0, 0, 0}, query[header:end])
	value, _ := zone.Load(string(query[header+1:][:query[header]]))
	ips, _ := value.([]string)
	for _, text := range ips {
		if ip := netip.MustParseAddr(text); ip.Is4() == (kind == typeA) {
			reply[7]++
			reply = slices.Concat(reply, []byte{0xc0, header, 0, kind, 0, 1, 0, 0, 0, 0, 0, byte(ip.BitLen() / 8)}, ip.AsSlice())
		}
	}
	return reply
}

// twins returns two NameNodes on one port, at 127.0.0.2 and 127.0.0.3.
func twins(t *testing.T) (first, second *fakeNameNode, port string) {
	first = newNameNodeAt(t, "127.0.0.2:0")
	_, port, _ = strings.Cut(first.address, ":")
	return first, newNameNodeAt(t, "127.0.0.3:"+port), port
}

func TestNameIsResolvedAtEachReconnect(t *testing.T) {
	t.Parallel()
	old, moved, port := twins(t)
	zone.Delete("moving")
	node := &fakeNode{impatient: true, tune: func(o *Options) { o.Nameservices[0].NameNodes[0].Address = "moving.test.:" + port }}
	node.start(t, []*fakeNameNode{old}).awaitLog(t, "no such host", 1)
	zone.Store("moving", []string{"127.0.0.2"})
	old.full.await(t, 1)

	zone.Store("moving", []string{"127.0.0.3"})
	moved.orders <- registerCommand()
	old.close()
	moved.full.await(t, 1)
}

func TestNewRegistrationLeavesAReportThatHangs(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	g := hold[*pb.BlockReceivedAndDeletedRequestProto](nn)
	node.finalize(1, 1)
	g.held.await(t, 1)
	nn.fault.Store(nil)
	nn.orders <- registerCommand()
	nn.full.await(t, 2)
}

func TestOneNameStandsForSeveralNameNodes(t *testing.T) {
	t.Parallel()
	first, second, port := twins(t)
	zone.Delete("pair")
	node := &fakeNode{tune: func(o *Options) {
		o.Nameservices = []config.Nameservice{{ID: "ns", Resolve: true, NameNodes: []config.NameNode{{Address: "pair.test.:" + port}}}}
	}}
	node.start(t).awaitLog(t, "cannot resolve", 1)
	zone.Store("pair", []string{"127.0.0.3", "::1", "127.0.0.2"})
	first.full.await(t, 1)
	second.full.await(t, 1)

	zone.Delete("pair")
	first.awaitHeartbeats(t, 3*lookUpPeriod)
	if got := node.addresses(); !slices.Equal(got, []string{first.address, second.address}) {
		t.Errorf("while the name does not resolve, the node serves %v", got)
	}
	zone.Store("pair", []string{"127.0.0.3"})
	expect.Eventually(t, "the first to be left", func() bool { return slices.Equal(node.addresses(), []string{second.address}) })
	if n := len(second.registrations.all()); n != 1 {
		t.Errorf("the one that stayed has had %d registrations", n)
	}
}
