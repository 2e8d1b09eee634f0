package prom

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/metrics"
	"ringnode/internal/wire"
)

func (n *Node) writeRequests(p *page, state *web.State) {
	m := n.Metrics
	p.histogram("op_duration_seconds", "Requests on the data port, from their arrival to their end.")
	var failures [len(wire.Ops)]int64
	for i, op := range wire.Ops {
		var times *metrics.Histogram
		times, failures[i] = m.Op(metrics.Op(op))
		p.times(times, fine, "op", strings.ToLower(op.String()))
	}
	p.counter("op_failures_total", "Requests that failed or were refused. A reader that leaves is no failure.")
	for i, op := range wire.Ops {
		p.count(failures[i], "op", strings.ToLower(op.String()))
	}
	sent, received := m.Bytes()
	p.counter("data_bytes_total", "Block data in packets on the data port.").count(sent, "direction", "sent").count(received, "direction", "received")

	p.histogram("packet_duration_seconds", "The steps in the life of a packet, or of a batch of them.").
		times(m.Histogram(metrics.SendDataPacketTransferNanos), coarse, "step", "load").
		times(m.Histogram(metrics.SendDataPacketBlockedOnNetworkNanos), coarse, "step", "send").
		times(m.Histogram(metrics.FlushNanos), coarse, "step", "store").
		times(m.Histogram(metrics.FsyncNanos), coarse, "step", "sync").
		times(m.Histogram(metrics.PacketAckRoundTripTimeNanos), coarse, "step", "mirror_ack")
	p.counter("slow_io_total", "Steps of a write that passed dfs.datanode.slow.io.warning.threshold.ms.").
		count(m.Count(metrics.PacketsSlowWriteToDisk), "step", "store").
		count(m.Count(metrics.SlowFlushOrSyncCount), "step", "sync").
		count(m.Count(metrics.PacketsSlowWriteToOsCache), "step", "write_back").
		count(m.Count(metrics.PacketsSlowWriteToMirror), "step", "mirror").
		count(m.Count(metrics.SlowAckToUpstreamCount), "step", "ack")
	p.counter("network_errors_total", "Requests that a fault of their connection ended.").count(m.Count(metrics.DatanodeNetworkErrors))

	p.gauge("connections", "Open connections on the data port and the domain socket.").count(int64(state.Load.Connections))
	p.gauge("connections_limit", "dfs.datanode.max.transfer.threads, past which connections are refused.").count(int64(n.MaxConnections()))
	p.gauge("pipelines", "Clients' writes in progress.").count(int64(state.Load.Responders))
	p.gauge("transfers", "Replications and reconstructions in progress, as NameNodes weigh them.").count(int64(state.Load.Transfers))
	p.gauge("recoveries", "Block recoveries that this node is leading.").count(int64(state.Recoveries))
}

// writeLoops shows a volume's loops as one.
func (n *Node) writeLoops(p *page) {
	var loops []dataplane.LoopState
	onEngine := map[string]int64{}
	for _, l := range n.Loops() {
		onEngine[l.Engine]++
		if i := slices.IndexFunc(loops, func(seen dataplane.LoopState) bool { return seen.Name == l.Name }); i >= 0 {
			sum := &loops[i]
			sum.Scopes, sum.InRing, sum.Inbox, sum.Working = sum.Scopes+l.Scopes, sum.InRing+l.InRing, sum.Inbox+l.Inbox, max(sum.Working, l.Working)
		} else {
			loops = append(loops, l)
		}
	}
	p.gauge("engine_loops", "Event loops, by the engine that does their I/O.")
	for _, engine := range [...]string{dataplane.EngineIOUring, dataplane.EngineEpoll} {
		p.count(onEngine[engine], "engine", engine)
	}
	each := func(family, help string, value func(*dataplane.LoopState) float64) {
		p.gauge(family, help)
		for i := range loops {
			p.value(value(&loops[i]), "loop", loops[i].Name)
		}
	}
	each("loop_connections", "Connections, transfers and listeners on an event loop.", func(l *dataplane.LoopState) float64 { return float64(l.Scopes) })
	each("loop_ring_depth", "Operations in a loop's engine, waits for a peer included.", func(l *dataplane.LoopState) float64 { return float64(l.InRing) })
	each("loop_queue_depth", "Calls from other threads that wait for a loop.", func(l *dataplane.LoopState) float64 { return float64(l.Inbox) })
	each("loop_turn_seconds", "How long a loop's current turn has lasted; 0 while it waits for work.", func(l *dataplane.LoopState) float64 { return l.Working.Seconds() })
}

func (n *Node) writeBusiest(p *page) {
	ranking := n.Metrics.Busiest(n.Busiest)
	rate := func(count int64) float64 { return float64(count) / ranking.Span.Seconds() }
	p.gauge("busiest_client_bytes_per_second", "The clients that moved the most data in the last 15 to 30 seconds.")
	for _, c := range ranking.Clients {
		p.value(rate(c.Sent), "client", c.Key.Name, "host", c.Key.HostName(), "direction", "sent")
		p.value(rate(c.Received), "client", c.Key.Name, "host", c.Key.HostName(), "direction", "received")
	}
	p.gauge("busiest_block_bytes_per_second", "The blocks of which the most data moved in the last 15 to 30 seconds.")
	for _, b := range ranking.Blocks {
		block := "blk_" + strconv.FormatInt(b.Key.ID, 10)
		p.value(rate(b.Sent), "pool", b.Key.Pool, "block", block, "direction", "sent")
		p.value(rate(b.Received), "pool", b.Key.Pool, "block", block, "direction", "received")
	}

	errors := n.Metrics.PeerErrors()
	worst := slices.SortedFunc(maps.Keys(errors), func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(errors[b], errors[a]), a.Compare(b)) })
	p.counter("peer_network_errors_total", "The network errors of the hosts that have had the most.")
	for _, host := range worst[:min(len(worst), n.Busiest)] {
		p.count(errors[host], "host", host.String())
	}
}
