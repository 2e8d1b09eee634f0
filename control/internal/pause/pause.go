// Package pause notices when the process or one of its loops stands still, and says for how long and why.
//
// The process has paused if the monitor itself oversleeps. A loop has stalled if one
// turn lasts too long. Loops publish when each turn began, so none is ever woken to be asked.
package pause

import (
	"context"
	"log/slog"
	"time"

	"ringnode/dataplane"
	"ringnode/internal/metrics"
)

// The bounds of the time between two looks. The longer is Hadoop's.
const shortestSleep, longestSleep = 10 * time.Millisecond, 500 * time.Millisecond

// Options configure [Watch].
type Options struct {
	Info, Warn time.Duration // A pause past these is logged, or warned of.
	Loops      func() []dataplane.LoopState
	Metrics    *metrics.Registry
	Log        *slog.Logger
}

// Watch logs and counts pauses until ctx ends.
func Watch(ctx context.Context, opts Options) {
	opts.Info = min(opts.Info, opts.Warn)
	process := watchProcess()
	defer process.close()
	loops := newLoopWatch(&opts, threadState)

	sleep := loops.restingSleep()
	alarm := time.NewTimer(sleep)
	defer alarm.Stop()
	for due := time.Now().Add(sleep); ; alarm.Reset(sleep) {
		select {
		case <-ctx.Done():
			return
		case <-alarm.C:
		}
		woke := time.Now()
		overslept := max(woke.Sub(due), 0).Truncate(time.Millisecond)
		level := opts.levelOf(overslept)
		if level < slog.LevelInfo {
			process.note()
			sleep = loops.look(opts.Loops(), 0)
		} else {
			sleep = loops.look(opts.Loops(), overslept)
			opts.Log.Log(ctx, level, "the process was paused", "for", overslept, "cause", process.explain(overslept))
			woke = time.Now()
		}
		opts.Metrics.AddPause(metrics.WholeProcess, overslept, level)
		due = woke.Add(sleep)
	}
}

func (o *Options) levelOf(length time.Duration) slog.Level {
	switch {
	case length > o.Warn:
		return slog.LevelWarn
	case length > o.Info:
		return slog.LevelInfo
	default:
		return slog.LevelDebug
	}
}
