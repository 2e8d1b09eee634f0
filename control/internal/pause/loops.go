package pause

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"

	"ringnode/dataplane"
	"ringnode/internal/metrics"
)

// A long turn is looked at so often that its length is known to one part in this many.
const precision = 50

// loopWatch follows the turns that last long, from half the lower threshold on.
type loopWatch struct {
	*Options
	stateOf func(thread int) string
	stalls  map[turn]*stall
}

type turn struct {
	thread int
	began  time.Duration
}

type stall struct {
	loop    string
	cause   string
	excused time.Duration // The whole process stood still for this long.
	length  time.Duration // Without that, when it was last seen.
	warned  bool
}

func newLoopWatch(opts *Options, stateOf func(thread int) string) *loopWatch {
	return &loopWatch{Options: opts, stateOf: stateOf}
}

func (w *loopWatch) restingSleep() time.Duration {
	return min(max(w.Info/2, shortestSleep), longestSleep)
}

// look takes in the loops, and any pause of the process since the last look. It says when to look again.
func (w *loopWatch) look(loops []dataplane.LoopState, processPause time.Duration) (sleep time.Duration) {
	sleep = w.restingSleep()
	ended := w.stalls
	w.stalls = nil
	for _, l := range loops {
		if l.Working < w.Info/2 {
			continue
		}
		key := turn{l.Thread, l.TurnBegan}
		s := ended[key]
		if delete(ended, key); s == nil {
			s = &stall{loop: l.Name}
		}
		if w.stalls == nil {
			w.stalls = map[turn]*stall{}
		}
		w.stalls[key] = s
		w.follow(s, &l, processPause)
		sleep = min(sleep, max(s.length/precision, shortestSleep))
	}
	for _, s := range ended {
		if level := w.levelOf(s.length); level >= slog.LevelInfo {
			w.Metrics.AddPause(metrics.OneLoop, s.length, level)
			w.Log.Log(context.Background(), level, "a loop was stalled", "loop", s.loop, "for", s.length.Round(time.Millisecond), "cause", s.cause)
		}
	}
	return sleep
}

func (w *loopWatch) follow(s *stall, l *dataplane.LoopState, processPause time.Duration) {
	s.excused += processPause
	s.length = l.Working - s.excused
	if s.cause == "" && s.length > w.Info {
		s.cause = w.stateOf(l.Thread)
	}
	if !s.warned && s.length > w.Warn { // It may never end.
		s.warned = true
		w.Log.Warn("a loop is stalled", "loop", s.loop, "for", s.length.Round(time.Millisecond), "cause", w.stateOf(l.Thread))
	}
}

// threadState asks the kernel what one of the process's threads is doing.
func threadState(thread int) string {
	read := func(name string) []byte {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/%s", thread, name)) // Without it, the cause is unknown.
		return text
	}
	stat := read("stat") // The state follows the name, which is in brackets and may hold any.
	state := bytes.TrimSpace(stat[bytes.LastIndexByte(stat, ')')+1:])
	switch function := read("wchan"); {
	case len(state) == 0:
		return unknownCause
	case state[0] == 'R':
		return "running, or waiting for a CPU"
	case bytes.Contains(function, []byte("futex")):
		return "waiting for a lock, or for Go's scheduler"
	case len(function) > 1: // It is 0 where the kernel will not say.
		return fmt.Sprintf("waiting in the kernel, in %s", function)
	default:
		return "waiting in the kernel"
	}
}
