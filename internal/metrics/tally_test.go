package metrics

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var host = netip.MustParseAddr("127.0.0.1")

func TestTalliesShowOnceFlushed(t *testing.T) {
	var r Registry
	for range 2 {
		tally := r.NewTally()
		volume := tally.NewVolume("/data")
		before, _ := r.Bytes()
		tally.ObserveOp(81, time.Millisecond, false)
		tally.ObserveOp(81, 3*time.Millisecond, true)
		tally.Charge(new(Account), 100, 7)
		volume.Observe(ReadIO, time.Second, 10)
		volume.Observe(TransferIO, time.Second, 20)
		volume.Observe(WriteIO, time.Second, 5)
		volume.SetDepth(9, 9)
		volume.SetDepth(3, 1)
		if sent, _ := r.Bytes(); sent != before {
			t.Error("bytes showed before the flush")
		}
		tally.Flush()
		tally.Flush()
	}
	times, failed := r.Op(81)
	others, _ := r.Op(80)
	volume := r.Volume("/data")
	got := fmt.Sprint(times.Count(), times.Mean(), failed, others.Count(), volume.Histogram(ReadIO, TransferIO).Total(), " ") +
		fmt.Sprint(r.Bytes()) + " " + fmt.Sprint(volume.Bytes()) + " " + fmt.Sprint(volume.Depth())
	if want := "4 2ms 2 0 4s 200 14 60 10 6 2"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if ranking := r.Busiest(10); len(ranking.Clients)+len(ranking.Blocks) > 0 {
		t.Errorf("nobody's traffic was ranked: %+v", ranking)
	}
}

func charge(tally *Tally, client string, block int64, bytes int) {
	var a Account
	a.Open([]byte(client), host, Block{"BP", block})
	tally.Charge(&a, bytes/2, 0)
	tally.Charge(&a, bytes/2, 0)
}

func TestTheBusiestStandOutOfACrowd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Registry
		tally, random := r.NewTally(), rand.New(rand.NewPCG(1, 2))
		const rounds, heavy = 2000, 3
		for round := range rounds {
			for i := range heavy {
				charge(tally, fmt.Sprint("heavy", i), int64(i), 4096<<(heavy-i))
			}
			for range 50 {
				n := heavy + random.Int64N(1e6)
				charge(tally, fmt.Sprint("light", n), n, 4096)
			}
			if round%100 == 99 {
				tally.Flush()
			}
		}
		ranking := r.Busiest(heavy)
		for i := range heavy {
			client, block, bytes := ranking.Clients[i], ranking.Blocks[i], int64(rounds*4096<<(heavy-i))
			if client.Key != (Client{fmt.Sprint("heavy", i), host}) || block.Key.ID != int64(i) {
				t.Errorf("place %d has %+v and %+v", i, client, block)
			}
			for _, traffic := range []Traffic{client.Traffic, block.Traffic} {
				if traffic.Sent > bytes || traffic.Sent < bytes*9/10 || traffic.Ops > rounds {
					t.Errorf("place %d has %+v, want nearly %d bytes", i, traffic, bytes)
				}
			}
		}
	})
}

func TestARankingForgets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Registry
		tally := r.NewTally()
		for _, step := range []struct {
			sleep, span time.Duration
			bytes       int
			want        Traffic
		}{
			{5 * time.Second, 5 * time.Second, 100, Traffic{1, 100, 0}},
			{15 * time.Second, 20 * time.Second, 20, Traffic{2, 120, 0}},
			{15 * time.Second, 20 * time.Second, 4, Traffic{1, 4, 0}},
		} {
			charge(tally, "a", 1, step.bytes)
			tally.Flush()
			time.Sleep(step.sleep)
			if got := r.Busiest(1); got.Span != step.span || got.Clients[0].Traffic != step.want {
				t.Errorf("got %+v, want %+v in %v", got, step.want, step.span)
			}
		}
		time.Sleep(time.Hour)
		if got := r.Busiest(1); len(got.Clients)+len(got.Blocks) > 0 {
			t.Errorf("an hour later: %+v", got)
		}
	})
}

func TestAFlushNeverWaitsForAReader(t *testing.T) {
	var r Registry
	tally := r.NewTally()
	charge(tally, "a", 1, 2)
	r.busiest.mu.Lock()
	done := tally.Flush()
	r.busiest.mu.Unlock()
	if done || !tally.Flush() || len(r.Busiest(1).Clients) != 1 {
		t.Errorf("the first flush was done: %t; then %+v", done, r.Busiest(1))
	}
}

func TestClientNamesAreShortPrintableText(t *testing.T) {
	var r Registry
	tally := r.NewTally()
	for _, name := range []string{"a\xff", "a\n", strings.Repeat("b", 1<<20)} {
		charge(tally, name, 1, 2)
	}
	tally.Flush()
	want := []Ranked[Client]{{Client{"a\uFFFD", host}, Traffic{2, 4, 0}}, {Client{strings.Repeat("b", maxClientName), host}, Traffic{1, 2, 0}}}
	if got := r.Busiest(10).Clients; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

// smallRead is what a loop tallies for one.
func smallRead() func() {
	tally := new(Registry).NewTally()
	volume, name := tally.NewVolume("/data"), []byte("DFSClient_NONMAPREDUCE_-1234567890_1")
	var account Account
	var block int64
	return func() {
		block = (block + 1) % 64
		account.Open(name, host, Block{"BP-1234567890-127.0.0.1-1700000000000", block})
		volume.Observe(ReadIO, 3*time.Microsecond, 32)
		volume.Observe(ReadIO, 3*time.Microsecond, 4096)
		tally.Charge(&account, 4096, 0)
		tally.ObserveOp(81, 20*time.Microsecond, false)
		account.Close()
	}
}

func TestTallyingDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(100, smallRead()); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkTallyOfASmallRead(b *testing.B) {
	tally := smallRead()
	for b.Loop() {
		tally()
	}
}

func TestPeerErrorsAreBoundedAndKeepTheWorst(t *testing.T) {
	var r Registry
	r.AddPeerError(host)
	r.AddPeerError(host)
	for i := range 10 * maxPeers {
		r.AddPeerError(netip.AddrFrom4([4]byte{127, 1, byte(i >> 8), byte(i)}))
	}
	if counts := r.PeerErrors(); len(counts) != maxPeers || counts[host] != 2 {
		t.Errorf("%d hosts, and %d errors of the worst", len(counts), counts[host])
	}
}

func TestPausesAndLogLinesCountByLevel(t *testing.T) {
	var r Registry
	for _, level := range []slog.Level{slog.LevelDebug - 4, slog.LevelInfo, slog.LevelWarn, slog.LevelWarn + 1, slog.LevelError + 4} {
		r.AddPause(OneLoop, time.Second, level)
		r.AddLogLine(level)
	}
	if got := r.Pauses(OneLoop); got != (Pauses{1, 3, 5 * time.Second}) || r.Pauses(WholeProcess) != (Pauses{}) {
		t.Errorf("pauses: %+v", got)
	}
	if got := fmt.Sprint(r.LogLines(slog.LevelDebug), r.LogLines(slog.LevelInfo), r.LogLines(slog.LevelWarn), r.LogLines(slog.LevelError)); got != "1 1 2 1" {
		t.Errorf("lines: %s", got)
	}
}
