package status

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/scanner"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/wire"
)

func get(routes map[string]http.Handler, path string) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	routes[path].ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/", nil))
	return reply
}

func TestProbes(t *testing.T) {
	for name, tc := range map[string]struct {
		unready        string
		loop           dataplane.LoopState
		healthy, ready bool
	}{
		"serving":         {"", dataplane.LoopState{Working: time.Second}, true, true},
		"not registered":  {"why", dataplane.LoopState{}, true, false},
		"one hung disk":   {"", dataplane.LoopState{ForVolume: true, Working: time.Hour}, true, true},
		"a core is stuck": {"", dataplane.LoopState{Working: stuckTime}, false, false},
	} {
		probes := New(Node{
			Unready: func() string { return tc.unready }, Loops: func() []dataplane.LoopState { return []dataplane.LoopState{tc.loop} },
		}).Probes()
		for path, ok := range map[string]bool{"/healthz": tc.healthy, "/readyz": tc.ready} {
			if got, want := get(probes, path).Code, map[bool]int{true: http.StatusOK, false: http.StatusServiceUnavailable}[ok]; got != want {
				t.Errorf("%s: %s is %d, want %d", name, path, got, want)
			}
		}
	}
}

func TestHistoryHasAPointForEachOfTheLastSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := new(metrics.Registry)
		page, tally := New(Node{Metrics: m}), m.NewTally()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go page.Record(ctx)
		time.Sleep(time.Hour + pointInterval/2)
		for range 10 {
			tally.Charge(new(metrics.Account), 100, 7)
			tally.ObserveOp(metrics.Op(wire.OpReadBlock), 17<<10, false)
		}
		tally.Flush()
		time.Sleep(2 * pointInterval)

		points, last := page.history.all(), time.Now().Add(-pointInterval/2).UnixMilli()
		busy := point{At: last - 1000, Sent: 1000, Received: 70, Reads: 10, ReadMedian: 17 << 10, ReadTail: 17 << 10}
		if len(points) != maxPoints || points[maxPoints-2] != busy || points[maxPoints-1] != (point{At: last}) {
			t.Errorf("%d points, ending with %+v", len(points), points[len(points)-2:])
		}
	})
}

func TestFigures(t *testing.T) {
	m, now := new(metrics.Registry), time.Now()
	tally, account := m.NewTally(), new(metrics.Account)
	account.Open([]byte("</script>"), netip.Addr{}, metrics.Block{Pool: "BP-1", ID: -9223372036854775792})
	tally.Charge(account, 1, 0)
	tally.Flush()
	state := web.State{
		NameNodes: []namenode.Status{{Address: "near", HeartbeatAnswered: now}, {Address: "gone", HeartbeatAnswered: now.Add(-11 * time.Hour)}},
		Volumes:   []store.VolumeUsage{{Dir: "/hung"}}, Failures: store.Failures{Dirs: []string{"/failed"}},
	}
	hung := dataplane.LoopState{Name: "/hung", ForVolume: true, Engine: "epoll", Working: time.Hour}
	got := get(New(Node{
		State: func() web.State { return state }, Loops: func() []dataplane.LoopState { return []dataplane.LoopState{hung, hung} },
		Scans: func() []scanner.Progress {
			return []scanner.Progress{{Dir: "/hung", Scanning: true, BlocksInPeriod: 5}}
		},
		Unready: func() string { return "" }, HeartbeatInterval: func() time.Duration { return time.Hour }, Metrics: m,
	}).Routes(), "/status.json").Body.String()
	for _, want := range []string{
		`"engines":["epoll"]`, `"stalledLoops":["/hung"]`, `"stalled":true`, `"failedVolumes":["/failed"]`, `"scan":{"running":true,"replicas":5,"next":0}`,
		`"silent":false,"slow":false},{"address":"gone"`, `"silent":true`,
		`{"name":"\u003c/script\u003e","where":"domain socket"`, `{"name":"blk_-9223372036854775792","where":"BP-1"`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
}
