package pause

import (
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/dataplane"
	"ringnode/internal/expect"
	"ringnode/internal/metrics"
)

func TestStalledLoops(t *testing.T) {
	for name, tc := range map[string]struct {
		turn, processPause time.Duration
		want               metrics.Pauses
		lines              []string
	}{
		"below the threshold":    {turn: 900 * time.Millisecond},
		"along with the process": {turn: 30 * time.Second, processPause: 29500 * time.Millisecond},
		"just past the threshold": {
			turn: 1100 * time.Millisecond, want: metrics.Pauses{Info: 1}, lines: []string{`INFO msg="a loop was stalled" loop=/data for=1.`},
		},
		"for long": {
			turn: time.Minute, want: metrics.Pauses{Warn: 1},
			lines: []string{`WARN msg="a loop is stalled" loop=/data for=10.`, `WARN msg="a loop was stalled" loop=/data for=59.`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var log strings.Builder
			opts := &Options{Info: time.Second, Warn: 10 * time.Second, Metrics: new(metrics.Registry), Log: slog.New(slog.NewTextHandler(&log, nil))}
			w := newLoopWatch(opts, func(int) string { return "disk" })
			busy := dataplane.LoopState{Name: "0", Thread: 1, Working: time.Millisecond}
			for age, paused := time.Millisecond+tc.processPause, tc.processPause; age < tc.turn; paused = 0 {
				age += w.look([]dataplane.LoopState{busy, {Name: "/data", Thread: 2, TurnBegan: 1, Working: age}}, paused)
			}
			if sleep := w.look([]dataplane.LoopState{busy}, 0); sleep != longestSleep {
				t.Errorf("afterwards it looks every %v", sleep)
			}

			got := opts.Metrics.Pauses(metrics.OneLoop)
			if got.Info != tc.want.Info || got.Warn != tc.want.Warn || len(tc.lines) > 0 && (got.Total-tc.turn).Abs() > tc.turn/precision {
				t.Errorf("counted %+v", got)
			}
			for _, line := range tc.lines {
				if !strings.Contains(log.String(), line) {
					t.Errorf("no line with %s", line)
				}
			}
			if strings.Count(log.String(), "cause=disk\n") != len(tc.lines) {
				t.Errorf("logged\n%s", &log)
			}
		})
	}
}

func TestThreadStateSeesAWaitInTheKernel(t *testing.T) {
	var pipe [2]int
	if err := unix.Pipe(pipe[:]); err != nil {
		t.Fatal(err)
	}
	threads := make(chan int)
	var reader sync.WaitGroup
	reader.Go(func() {
		runtime.LockOSThread()
		threads <- unix.Gettid()
		_, _ = unix.Read(pipe[0], make([]byte, 1))
		_ = unix.Close(pipe[0])
	})
	defer reader.Wait()
	defer func() { _ = unix.Close(pipe[1]) }()
	thread := <-threads
	expect.Eventually(t, "a thread that reads an empty pipe is seen to wait", func() bool {
		return strings.HasPrefix(threadState(thread), "waiting in the kernel")
	})
	if got := threadState(-1); got != unknownCause {
		t.Errorf("no thread is %s", got)
	}
}

func TestCausesOfAPause(t *testing.T) {
	earlier := evidence{time.Hour, time.Hour, 1000}
	for want, now := range map[string]evidence{
		"garbage collector held it for 1.5s": {time.Hour + 1500*time.Millisecond, time.Hour, 1000},
		"CPU quota held it for 2s":           {time.Hour, time.Hour + throttledTime([]byte("nr_throttled 3\nthrottled_usec 2000000\n")), 1000},
		"500 of its pages":                   {time.Hour, time.Hour, 1500},
		"unknown":                            {time.Hour + time.Millisecond, time.Hour + time.Millisecond, 1002},
	} {
		if got := now.cause(earlier, 2*time.Second); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
