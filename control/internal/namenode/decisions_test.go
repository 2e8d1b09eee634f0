package namenode

import (
	"encoding/hex"
	"math"
	"slices"
	"testing"
	"time"

	"ringnode/internal/hdfs"
)

func TestElection(t *testing.T) {
	var e election[string]
	for i, step := range []struct {
		from   string
		active bool
		txid   int64
		want   string
	}{
		{"a", false, 9, ""},
		{"a", true, 0, "a"}, // A new cluster.
		{"a", true, 10, "a"},
		{"b", true, 10, "a"},
		{"b", true, 12, "b"}, // A failover.
		{"a", true, 11, "b"}, // The old one has not noticed.
		{"a", false, 20, "b"},
		{"b", false, 12, ""},
		{"a", true, 11, ""}, // Being the only claimant is not enough.
		{"a", true, 13, "a"},
		{"a", true, 5, "a"}, // Restarted from an older image.
		{"a", false, 5, ""},
		{"c", true, 5, "c"}, // The same NameNode, at its new address.
	} {
		if e.hear(step.from, step.active, step.txid); e.active != step.want {
			t.Fatalf("step %d, %+v: %q is active", i, step, e.active)
		}
	}
}

func TestOlderThan(t *testing.T) {
	for _, tc := range []struct {
		a, b string
		want bool
	}{
		{"3.3.6", "2.1.0-beta", false},
		{"3.3.6", "3.10.0", true},
		{"3.4", "3.4.0", false},
		{"3.4.0-SNAPSHOT", "3.4.1", true},
		{"3.1.1.7.2.18.0-641", "3.1.1", false},
		{"Unknown", "", false},
	} {
		if got := olderThan(tc.a, tc.b); got != tc.want {
			t.Errorf("olderThan(%q, %q) = %v", tc.a, tc.b, got)
		}
	}
}

func TestQueueKeepsTheLatestOfTheNewestGeneration(t *testing.T) {
	gen := func(n int64) hdfs.Block { return hdfs.Block{ID: 1, GenStamp: n} }
	for _, tc := range []struct {
		name           string
		earlier, later change
		laterWins      bool
	}{
		{"finalized", change{status: receiving, block: gen(1)}, change{status: received, block: gen(1)}, true},
		{"appended to", change{status: received, block: gen(1)}, change{status: receiving, block: gen(2)}, true},
		{"overtaken recovery", change{status: received, block: gen(3)}, change{status: received, block: gen(2)}, false},
		{"old replica deleted", change{status: received, block: gen(2)}, change{status: deleted, block: gen(1)}, false},
		{"deleted", change{status: received, block: gen(2)}, change{status: deleted, block: gen(2)}, true},
		{"copied again", change{status: deleted, block: gen(2)}, change{status: received, block: gen(1)}, true},
	} {
		want := []change{tc.earlier}
		if tc.laterWins {
			want[0] = tc.later
		}
		var q changeQueue
		q.add(tc.earlier)
		q.add(tc.later)
		if got := q.take(nil, maxChangesPerReport); !slices.Equal(got, want) {
			t.Errorf("%s: got %+v", tc.name, got)
		}
		q.add(tc.later)
		q.putBack(tc.earlier)
		if got := q.take(nil, maxChangesPerReport); !slices.Equal(got, want) || q.pending() != (Pending{}) {
			t.Errorf("%s, after a failed call: got %+v, leaving %+v", tc.name, got, q.pending())
		}
	}
}

func TestChangeCatchesUpWithItsReplica(t *testing.T) {
	old, newer := hdfs.Block{ID: 1, GenStamp: 1, NumBytes: 5}, hdfs.Block{ID: 1, GenStamp: 2, NumBytes: 9}
	waiting := change{status: received, block: old}
	for state, want := range map[hdfs.ReplicaState]change{
		hdfs.Finalized: {status: received, block: newer},
		hdfs.RBW:       {status: receiving, block: newer},
		hdfs.Temporary: waiting,
	} {
		if got, ok := waiting.caughtUp(hdfs.Replica{Block: newer, State: state}); !ok || got != want {
			t.Errorf("%v: got %+v, %v", state, got, ok)
		}
	}
	if got, ok := (change{status: deleted, block: old}).caughtUp(hdfs.Replica{Block: newer}); ok {
		t.Errorf("a deletion became %+v, on the old replica's storage", got)
	}
	if _, ok := waiting.caughtUp(hdfs.Replica{Block: newer, State: hdfs.RUR}); ok {
		t.Error("an old generation of a replica under recovery would be sent")
	}
}

var epoch = time.Unix(1e9, 0)

// reportAt runs a whole attempt, which must be due at now and not before.
func reportAt(t *testing.T, s *schedule, now time.Time, meanwhile func(), complete bool) {
	t.Helper()
	if !s.wantsLease(now) {
		t.Fatalf("no report is due at %v", now)
	}
	s.heartbeatAnswered(lease{7, now, time.Minute})
	try, ok := s.begin(now)
	if !ok || s.wantsLease(now) {
		t.Fatalf("began: %v, and wants another lease: %v", ok, s.wantsLease(now))
	}
	meanwhile()
	s.end(try, complete, now)
}

func TestScheduleScattersOnceAndThenKeepsTime(t *testing.T) {
	s := schedule{interval: 6 * time.Hour}
	s.registered(epoch, 0)
	reportAt(t, &s, epoch, func() {}, true)
	second := s.due
	if second.Before(epoch) || second.Sub(epoch) >= s.interval {
		t.Fatalf("the second report is due after %v", second.Sub(epoch))
	}
	reportAt(t, &s, second.Add(13*time.Hour), func() {}, true)
	if got := s.due.Sub(second); got != 18*time.Hour {
		t.Errorf("after a report 13h late, the next is due at +%v, want +18h", got)
	}
}

func TestScheduleBacksOff(t *testing.T) {
	s := schedule{interval: time.Hour}
	s.registered(epoch, 0)
	for i := range 100 {
		now := s.due
		reportAt(t, &s, now, func() {}, false)
		want := time.Duration(min(math.Exp2(float64(i)), 120)) * time.Second
		if s.wantsLease(now.Add(want-1)) || !s.wantsLease(now.Add(want)) {
			t.Fatalf("failure %d: the pause is %v, want %v", i, s.due.Sub(now), want)
		}
	}
}

func TestScheduleStartsOverAfterAnIntervalOfFailures(t *testing.T) {
	s := schedule{interval: time.Hour}
	s.registered(epoch, 0)
	s.progress.delivered = []string{"DS-0"}
	for _, after := range []time.Duration{0, 30 * time.Minute, time.Hour} {
		reportAt(t, &s, epoch.Add(after), func() {}, false)
		if kept := len(s.progress.delivered) > 0; kept != (after < time.Hour) {
			t.Errorf("after %v, the next attempt leaves out %v", after, s.progress.delivered)
		}
	}
}

func TestScheduleKeepsACallMadeDuringAReport(t *testing.T) {
	s := schedule{interval: time.Hour}
	s.registered(epoch, 0)
	reportAt(t, &s, epoch, func() { s.restart(epoch) }, true)
	if !s.wantsLease(epoch) {
		t.Error("the second report was forgotten")
	}
}

func TestScheduleWaitsForAHeartbeatAndALiveLease(t *testing.T) {
	s := schedule{interval: time.Hour}
	s.registered(epoch, 0)
	s.force(epoch)
	if _, ok := s.begin(epoch); ok {
		t.Fatal("a triggered report began before the first heartbeat")
	}
	s.heartbeatAnswered(lease{})
	try, ok := s.begin(epoch)
	if !ok {
		t.Fatal("a triggered report waits for a lease")
	}
	s.end(try, false, epoch)

	s.heartbeatAnswered(lease{7, epoch, time.Minute})
	late := epoch.Add(time.Minute)
	if _, ok := s.begin(late); ok || !s.wantsLease(late) {
		t.Errorf("with a lapsed lease, began: %v, and wants another: %v", ok, s.wantsLease(late))
	}
}

func TestScheduleDropsALeaseThatATriggeredReportHasEnded(t *testing.T) {
	s := schedule{interval: time.Hour}
	s.registered(epoch, 0)
	s.heartbeatAnswered(lease{})
	s.force(epoch)
	try, _ := s.begin(epoch)
	s.restart(epoch)
	later := epoch.Add(time.Second)
	s.end(try, true, later)
	s.heartbeatAnswered(lease{7, epoch, time.Minute})
	if _, ok := s.begin(later); ok || !s.wantsLease(later) {
		t.Errorf("began: %v, and wants another lease: %v", ok, s.wantsLease(later))
	}
}

func TestScheduleRepeatsAnUnconfirmedReportAFewTimes(t *testing.T) {
	s := schedule{interval: 1 << 61}
	s.registered(epoch, 0)
	reportAt(t, &s, epoch, func() {}, true)
	s.tookOver(epoch, 0)
	var pauses []time.Duration
	for now := epoch; s.due.Sub(now) < 24*time.Hour && len(pauses) < 20; {
		pauses, now = append(pauses, s.due.Sub(now)/time.Second), s.due
		reportAt(t, &s, now, func() {}, true)
	}
	if want := []time.Duration{0, 10, 40, 160, 640, 2560}; !slices.Equal(pauses, want) {
		t.Errorf("the pauses are %d seconds, want %d", pauses, want)
	}
}

func TestBlockListEncoding(t *testing.T) {
	var list blockList
	list.add(hdfs.Replica{Block: hdfs.Block{ID: 1 << 30, NumBytes: 300, GenStamp: 1001}})
	list.add(hdfs.Replica{Block: hdfs.Block{ID: math.MinInt64, GenStamp: 1}, State: hdfs.RWR})
	const want = "8080808008" + "ac02" + "e907" + "00" + "ffffffffffffffffff01" + "00" + "01" + "02"
	if got := hex.EncodeToString(slices.Concat(list.chunks...)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBlockListAllocatesByTheChunk(t *testing.T) {
	allocations := testing.AllocsPerRun(1, func() {
		var list blockList
		for id := range int64(100_000) { // 1.3 MB, or 20 chunks.
			list.add(hdfs.Replica{Block: hdfs.Block{ID: 1<<30 + id, NumBytes: 1 << 27, GenStamp: 1 << 20}})
		}
	})
	if allocations > 30 {
		t.Errorf("%v allocations", allocations)
	}
}
