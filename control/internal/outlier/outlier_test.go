package outlier

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"ringnode/internal/hdfs"
)

const ms = time.Millisecond

func TestEachOfTheThreeLimitsBinds(t *testing.T) {
	for name, tc := range map[string]struct {
		latencies []int    // In milliseconds.
		slow      []string // Indexes.
	}{
		"too few to compare":  {[]int{1, 1, 1, 900}, nil},
		"at the floor":        {[]int{1, 1, 1, 1, 5}, nil},
		"over the floor":      {[]int{1, 1, 1, 1, 6}, []string{"4"}},
		"three medians":       {[]int{10, 10, 10, 10, 30, 31}, []string{"5"}},
		"three deviations":    {[]int{0, 0, 0, 10, 20, 54, 55}, []string{"6"}},
		"all slow is no news": {[]int{500, 600, 700, 800, 900}, nil},
	} {
		latencies := map[string]time.Duration{}
		for i, latency := range tc.latencies {
			latencies[strconv.Itoa(i)] = time.Duration(latency) * ms
		}
		if got := slices.Sorted(maps.Keys(find(latencies, 5, 5*ms))); !slices.Equal(got, tc.slow) {
			t.Errorf("%s: got %v, want %v", name, got, tc.slow)
		}
	}
}

func TestSlowPeerIsFoundAndInTimeForgotten(t *testing.T) {
	var peers Peers
	for port, took := range []time.Duration{ms, 2 * ms, 40 * ms} {
		for range 11 {
			peers.Observe(hdfs.DatanodeID{IP: "10.0.0.1", InfoPort: port}, took)
		}
	}
	peers.Observe(hdfs.DatanodeID{IP: "10.0.0.2"}, time.Hour) // One packet proves nothing.
	want := map[string]Finding{"10.0.0.1:2": {Latency: 40, Median: 2, MAD: madToSigma, UpperLimit: 2 + 3*madToSigma}}
	for window := range windows {
		if got := peers.Slow(10, 3, 5*ms); len(got) != 1 || int(got["10.0.0.1:2"].UpperLimit*1000) != int(want["10.0.0.1:2"].UpperLimit*1000) {
			t.Fatalf("in window %d got %v, want %v", window, got, want)
		}
		peers.Roll()
	}
	if got := peers.Means(0); len(got) != 0 || peers.count.Load() != 0 {
		t.Errorf("after three hours %d peers are left: %v", peers.count.Load(), got)
	}
}

func TestPeersGoByTheirHTTPSPortIfTheyHaveOne(t *testing.T) {
	var peers Peers
	peers.Observe(hdfs.DatanodeID{IP: "10.0.0.1", InfoPort: 9864, InfoSecurePort: 9865}, ms)
	if got, want := peers.Means(0), (map[string]time.Duration{"10.0.0.1:9865": ms}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestObservingAKnownPeerDoesNotAllocate(t *testing.T) {
	var peers Peers
	to := hdfs.DatanodeID{IP: "10.0.0.1", InfoPort: 9864}
	if allocations := testing.AllocsPerRun(100, func() { peers.Observe(to, ms) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestDisksAreComparedByKindOfOperation(t *testing.T) {
	usual := Latencies{ms, 2 * ms, 3 * ms}
	slow := SlowDisks(map[string]Latencies{
		"/a": usual, "/b": usual, "/c": {}, "/d": {ms, 50 * ms, 3 * ms}, "/e": {30 * ms, 2 * ms, 90 * ms},
	}, 5, 20*ms)
	if want := (map[string]Disk{"/d": {Read: 50}, "/e": {Metadata: 30, Write: 90}}); !maps.Equal(slow, want) {
		t.Errorf("got %v, want %v", slow, want)
	}
	if got := Slowest(slow, 1); !slices.Equal(got, []string{"/e"}) {
		t.Errorf("the slowest is %v", got)
	}
}
