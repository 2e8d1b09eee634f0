package metrics

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// Paused says what stood still.
type Paused uint8

// What can stand still.
const (
	WholeProcess Paused = iota
	OneLoop
)

// Pauses counts the times that something stood still. As in Hadoop, a pause counts under one threshold only.
type Pauses struct {
	Info, Warn int64 // Those past the lower threshold, and those past the higher.
	Total      time.Duration
}

// process is what is counted of the process itself.
type process struct {
	pauses   [OneLoop + 1]struct{ info, warn, total atomic.Int64 }
	logLines [4]atomic.Int64
}

// AddPause counts a pause under the level at which it is logged. One below [slog.LevelInfo] adds only to the total.
func (r *Registry) AddPause(of Paused, length time.Duration, level slog.Level) {
	p := &r.process.pauses[of]
	p.total.Add(int64(length))
	switch {
	case level >= slog.LevelWarn:
		p.warn.Add(1)
	case level >= slog.LevelInfo:
		p.info.Add(1)
	}
}

// Pauses returns the pauses so far.
func (r *Registry) Pauses(of Paused) Pauses {
	p := &r.process.pauses[of]
	return Pauses{p.info.Load(), p.warn.Load(), time.Duration(p.total.Load())}
}

func (r *Registry) logLines(level slog.Level) *atomic.Int64 {
	const step = slog.LevelInfo - slog.LevelDebug
	return &r.process.logLines[(min(max(level, slog.LevelDebug), slog.LevelError)-slog.LevelDebug)/step]
}

// AddLogLine counts a line of the log.
func (r *Registry) AddLogLine(level slog.Level) { r.logLines(level).Add(1) }

// LogLines returns the lines logged at a level, with those that were left out as repeats.
func (r *Registry) LogLines(level slog.Level) int64 { return r.logLines(level).Load() }
