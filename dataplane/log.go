package dataplane

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// logBacklog bounds the lines that wait to be written. Past it they are counted and dropped.
const logBacklog = 1024

// logGatherTime is the writer's rest after a batch. To start it for each line would cost a small file more than the line does.
const logGatherTime = 20 * time.Millisecond

// backgroundLog writes the loops' log lines from another goroutine, since standard
// error may be a full pipe or a file on a hung disk. There is none while no line waits.
type backgroundLog struct {
	logger  *slog.Logger
	machine Machine
	writer  sync.WaitGroup

	mu      sync.Mutex
	lines   []logLine
	dropped int
	writing bool
}

type logLine struct {
	level      slog.Level
	message    string
	attributes []any
}

func (l *backgroundLog) enabled(level slog.Level) bool {
	return l.logger.Enabled(context.Background(), level)
}

func (l *backgroundLog) add(level slog.Level, message string, attributes ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.lines) == logBacklog {
		l.dropped++
		return
	}
	l.lines = append(l.lines, logLine{level, message, attributes})
	if !l.writing {
		l.writing = true
		l.writer.Add(1)
		l.machine.Go(l.write)
	}
}

func (l *backgroundLog) warn(message string, attributes ...any) {
	l.add(slog.LevelWarn, message, attributes...)
}

func (l *backgroundLog) write() {
	defer l.writer.Done()
	for lines, dropped := l.take(); len(lines) > 0; lines, dropped = l.take() {
		for _, line := range lines {
			l.logger.Log(context.Background(), line.level, line.message, line.attributes...)
		}
		if dropped > 0 {
			l.logger.Warn("the log fell behind the data port", "linesDropped", dropped)
		}
		if len(lines) < logBacklog/8 {
			l.machine.Rest(logGatherTime)
		}
	}
}

func (l *backgroundLog) take() (lines []logLine, dropped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines, dropped = l.lines, l.dropped
	l.lines, l.dropped, l.writing = nil, 0, len(lines) > 0
	return lines, dropped
}

// close waits for what is left to be written. The loops must have stopped.
func (l *backgroundLog) close() { l.writer.Wait() }
