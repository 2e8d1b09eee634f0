// Package prom serves ringnode's own metrics, at /metrics, in Prometheus's text format.
//
// The node keeps its figures itself, so all that is left to do is to print them.
// Prometheus's client library would first build a message of each sample, at every scrape.
package prom

import (
	"net/http"
	"strconv"
	"sync"

	"ringnode/control/internal/scanner"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/clock"
	"ringnode/internal/metrics"
)

// Node is where the figures come from. None of its functions blocks.
type Node struct {
	State          func() web.State
	Loops          func() []dataplane.LoopState
	Scans          func() []scanner.Progress
	Spans          func() (exported, dropped int64)
	MaxConnections func() int

	Clock   clock.Clock
	Metrics *metrics.Registry
	Busiest int // How many clients, blocks and peers to name.
}

var pages = sync.Pool{New: func() any { return new(page) }}

func (n *Node) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	p := pages.Get().(*page)
	defer pages.Put(p)
	p.text = p.text[:0]

	state := n.State()
	n.writeRequests(p, &state)
	n.writeLoops(p)
	n.writeBusiest(p)
	n.writeVolumes(p, &state)
	n.writeUpkeep(p, &state)
	n.writeNameNodes(p, &state)
	n.writeProcess(p, &state)

	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(len(p.text)))
	_, _ = w.Write(p.text) // It fails only if the client has gone.
}
