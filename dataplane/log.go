package dataplane

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
)

// logBacklog bounds the lines that wait to be written. Past it they are counted and dropped.
const logBacklog = 1024

// backgroundLog writes the loops' log lines from a goroutine of its own, since
// standard error may be a full pipe or a file on a hung disk.
type backgroundLog struct {
	logger  *slog.Logger
	lines   chan logLine
	dropped atomic.Int64
	written chan struct{}
	close   func() // Writes what is left. The loops must have stopped.
}

type logLine struct {
	level      slog.Level
	message    string
	attributes []any
}

func newBackgroundLog(logger *slog.Logger) *backgroundLog {
	l := &backgroundLog{logger: logger, lines: make(chan logLine, logBacklog), written: make(chan struct{})}
	l.close = sync.OnceFunc(func() {
		close(l.lines)
		<-l.written
	})
	go l.write()
	return l
}

func (l *backgroundLog) write() {
	defer close(l.written)
	for line := range l.lines {
		l.logger.Log(context.Background(), line.level, line.message, line.attributes...)
		if n := l.dropped.Swap(0); n > 0 {
			l.logger.Warn("the log fell behind the data port", "linesDropped", n)
		}
	}
}

func (l *backgroundLog) enabled(level slog.Level) bool {
	return l.logger.Enabled(context.Background(), level)
}

func (l *backgroundLog) add(level slog.Level, message string, attributes ...any) {
	select {
	case l.lines <- logLine{level, message, attributes}:
	default:
		l.dropped.Add(1)
	}
}

func (l *backgroundLog) warn(message string, attributes ...any) {
	l.add(slog.LevelWarn, message, attributes...)
}
