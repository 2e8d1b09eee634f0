package doctor

import (
	"context"
	"log/slog"
	"strings"
	"sync"
)

// Overhear runs steps of a real start, and makes a finding of each warning that they have logged when they return.
func (c Check) Overhear(advice string, steps func(*slog.Logger)) {
	heard := new(warnings)
	steps(slog.New(heard))
	heard.mu.Lock() // The steps may have left goroutines that log.
	defer heard.mu.Unlock()
	for _, message := range heard.messages {
		c.Warn(message, advice)
	}
}

type warnings struct {
	mu       sync.Mutex
	messages []string
}

func (*warnings) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }
func (w *warnings) WithAttrs([]slog.Attr) slog.Handler             { return w }
func (w *warnings) WithGroup(string) slog.Handler                  { return w }

func (w *warnings) Handle(_ context.Context, record slog.Record) error {
	var details []string
	for attr := range record.Attrs {
		details = append(details, attr.String())
	}
	if details != nil {
		record.Message += " (" + strings.Join(details, ", ") + ")"
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.messages = append(w.messages, record.Message)
	return nil
}
