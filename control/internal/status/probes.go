package status

import (
	"fmt"
	"net/http"
	"time"
)

// stuckTime is how long a core's loop must stand still for the node to be worth restarting. Its clients have given up by then.
const stuckTime = time.Minute

// Probes gives /healthz and /readyz. Anyone may ask, so their answers name nothing.
func (p *Page) Probes() map[string]http.Handler {
	return map[string]http.Handler{"/healthz": probe(p.node.unhealthy), "/readyz": probe(p.node.unready)}
}

// unhealthy leaves out NameNodes and disks, which a restart would not mend.
func (n *Node) unhealthy() string {
	for _, l := range n.Loops() {
		if !l.ForVolume && l.Working >= stuckTime {
			return "an event loop is stuck"
		}
	}
	return ""
}

func (n *Node) unready() string {
	if why := n.Unready(); why != "" {
		return why
	}
	return n.unhealthy()
}

// probe gives what is wrong, if anything is.
type probe func() string

func (fault probe) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if why := fault(); why != "" {
		http.Error(w, why, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
