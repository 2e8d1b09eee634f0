package control

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/control/internal/pause"
	"ringnode/control/internal/prom"
	"ringnode/control/internal/status"
	"ringnode/control/internal/web"
	"ringnode/internal/config"
	"ringnode/internal/logging"
	"ringnode/internal/metrics"
	"ringnode/internal/tracing"
	"ringnode/internal/version"
)

// monitoring is what the node knows and tells of itself.
type monitoring struct {
	metrics    metrics.Registry
	logs       *logging.Governor
	tracer     *tracing.Tracer // Nil without a collector.
	statusPage *status.Page
	stopping   atomic.Bool
}

// newMonitoring takes over a log, whose lines must from now on go through logs.
func newMonitoring(cfg *config.DataNode, log *slog.Logger) *monitoring {
	m := new(monitoring)
	m.logs = logging.Govern(log.Handler(), cfg.LogLevel, &m.metrics)
	if endpoint := cfg.Monitoring.SpanEndpoint; endpoint != "" {
		m.tracer = tracing.New(tracing.Options{Endpoint: endpoint, Ratio: cfg.Monitoring.SpanRatio, Log: m.logs.Logger()})
	}
	return m
}

// startMonitors starts what watches a running node. Its stop sends the last spans.
func (n *node) startMonitors() (stop func()) {
	n.statusPage = status.New(status.Node{
		State: n.state, Loops: n.plane.Loops, Scans: n.volumeScanner.Progress, Unready: n.unready, Metrics: &n.metrics,
		HeartbeatInterval: func() time.Duration { return n.config().Reports.HeartbeatInterval },
	})
	ctx, cancel := context.WithCancel(context.Background())
	var monitors sync.WaitGroup
	monitors.Go(func() { n.statusPage.Record(ctx) })
	monitors.Go(func() {
		cfg := &n.cfg.Monitoring
		pause.Watch(ctx, pause.Options{Info: cfg.PauseInfo, Warn: cfg.PauseWarn, Loops: n.plane.Loops, Metrics: &n.metrics, Log: n.log})
	})
	if n.tracer != nil {
		monitors.Go(func() {
			n.tracer.Export(ctx,
				slog.String("service.name", "ringnode"), slog.String("service.version", version.Ringnode()), slog.String("host.name", n.self.HostName),
				slog.String("service.instance.id", net.JoinHostPort(n.self.HostName, strconv.Itoa(n.self.XferPort))))
		})
	}
	return func() {
		cancel()
		monitors.Wait()
	}
}

// unready says why the node takes no requests, if it does not. Once registered it
// stays ready while its NameNodes are away, since clients go on reading what they have found.
func (n *node) unready() string {
	if n.stopping.Load() {
		return "it is stopping"
	}
	for range n.served.Range {
		return ""
	}
	return "no NameNode has registered it"
}

// withMonitoring adds the node's own metrics, the status page, the probes and the profiler to the HTTP port.
func (n *node) withMonitoring(opts web.Options) web.Options {
	opts.LogLevel = &n.logs.Level
	opts.WebHDFS = n.tracer.WebHDFS(opts.WebHDFS)
	opts.Probes = n.statusPage.Probes()
	opts.Pages = n.statusPage.Routes()
	opts.Pages["/metrics"] = &prom.Node{
		State: n.state, Loops: n.plane.Loops, Scans: n.volumeScanner.Progress, Spans: n.tracer.Counts,
		MaxConnections: func() int { return n.config().Transfer.MaxConnections },
		Clock:          n.clock, Metrics: &n.metrics, Busiest: n.cfg.Monitoring.Busiest,
	}
	opts.AdminPages = map[string]http.Handler{ // Not pprof's cmdline: a -D option may be a password.
		"/debug/pprof/":        http.HandlerFunc(pprof.Index),
		"/debug/pprof/profile": http.HandlerFunc(pprof.Profile),
		"/debug/pprof/symbol":  http.HandlerFunc(pprof.Symbol),
		"/debug/pprof/trace":   http.HandlerFunc(pprof.Trace),
	}
	return opts
}
