package sim

import (
	"context"
	"log/slog"
)

// logger puts the node's log in the trace, if there is one.
func (n *node) logger() *slog.Logger {
	if n.w.out == nil {
		return slog.New(unheard{slog.DiscardHandler})
	}
	return slog.New(slog.NewTextHandler(logWriter{n}, &slog.HandlerOptions{ReplaceAttr: withoutTime}))
}

// unheard takes the lines that a trace would, so that a run is the same with one and without.
type unheard struct{ slog.Handler }

func (unheard) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

type logWriter struct{ *node }

func (l logWriter) Write(line []byte) (int, error) {
	l.w.say(l.name, "%s", line[:len(line)-1])
	return len(line), nil
}

func withoutTime(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}
