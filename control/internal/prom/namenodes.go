package prom

import (
	"cmp"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/web"
	"ringnode/internal/metrics"
)

func (n *Node) writeNameNodes(p *page, state *web.State) {
	each := func(family, help string, write func(s *namenode.Status)) {
		p.gauge(family, help)
		for i := range state.NameNodes {
			write(&state.NameNodes[i])
		}
	}
	each("namenode_info", "A NameNode's block pool, once that is known, and its HA state.", func(s *namenode.Status) {
		p.count(1, "namenode", s.Address, "pool", s.Pool, "ha_state", cmp.Or(s.HAState, "unknown"))
	})
	each("namenode_heartbeat_age_seconds", "Since a NameNode last answered a heartbeat, or else since the start.", func(s *namenode.Status) {
		p.value(n.Clock.Now().Sub(cmp.Or(s.HeartbeatAnswered, state.Started)).Seconds(), "namenode", s.Address)
	})
	each("namenode_full_report_timestamp_seconds", "When it was last sent a full block report.", func(s *namenode.Status) {
		p.moment(s.FullReportSent, "namenode", s.Address)
	})
	each("namenode_pending_changes", "Changes to replicas that it has yet to be told of.", func(s *namenode.Status) {
		p.value(float64(s.Pending.Receiving+s.Pending.Received+s.Pending.Deleted), "namenode", s.Address)
	})
	each("namenode_pending_commands", "Its replies whose commands wait for their turn.", func(s *namenode.Status) {
		p.count(int64(s.Commands), "namenode", s.Address)
	})
	each("namenode_marked_slow", "1 if it counts this node as slow.", func(s *namenode.Status) { p.flag(s.Slow, "namenode", s.Address) })

	p.histogram("namenode_call_duration_seconds", "Calls that NameNodes have answered.").
		times(n.Metrics.Histogram(metrics.Heartbeats), coarse, "call", "heartbeat").
		times(n.Metrics.Histogram(metrics.Lifelines), coarse, "call", "lifeline").
		times(n.Metrics.Histogram(metrics.IncrementalBlockReports), coarse, "call", "incremental_report").
		times(n.Metrics.Histogram(metrics.BlockReports), coarse, "call", "full_report").
		times(n.Metrics.Histogram(metrics.CacheReports), coarse, "call", "cache_report")
}
