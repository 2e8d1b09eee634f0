package logging

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode"

	"ringnode/internal/metrics"
)

const (
	// Of one kind of warning or error, burst lines are written in a window. The rest are summed up at its end.
	burst  = 20
	window = time.Minute

	// maxKinds bounds the kinds of one window. Past it a line's cause no longer sets it
	// apart, and past twice as many nor does its message: a peer has a say in both.
	maxKinds = 64

	// maxShape is how many letters of a message or a cause tell kinds apart.
	maxShape = 64
)

// Governor decides which lines reach a handler. It has the level, counts the lines, and holds back repeats.
type Governor struct {
	Level slog.LevelVar // At debug no repeat is held back.

	out     slog.Handler
	metrics *metrics.Registry

	mu        sync.Mutex
	kinds     map[kind]*repeats
	windowEnd *time.Timer // Nil while there are no kinds.
}

// kind is what makes two lines repeats of each other. Numbers, and so blocks and addresses, make no difference.
type kind struct {
	level          slog.Level
	message, cause string
}

type repeats struct {
	count int
	last  slog.Record
	out   slog.Handler
}

// Govern puts a governor before out, whose own level no longer counts.
func Govern(out slog.Handler, level slog.Level, counts *metrics.Registry) *Governor {
	g := &Governor{out: out, metrics: counts, kinds: map[kind]*repeats{}}
	g.Level.Set(level)
	return g
}

// Logger returns a logger whose lines pass the governor.
func (g *Governor) Logger() *slog.Logger { return slog.New(governed{g, g.out}) }

type governed struct {
	*Governor
	out slog.Handler
}

func (h governed) Enabled(_ context.Context, level slog.Level) bool { return level >= h.Level.Level() }

func (h governed) WithAttrs(attrs []slog.Attr) slog.Handler {
	return governed{h.Governor, h.out.WithAttrs(attrs)}
}

func (h governed) WithGroup(name string) slog.Handler {
	return governed{h.Governor, h.out.WithGroup(name)}
}

func (h governed) Handle(ctx context.Context, r slog.Record) error {
	h.metrics.AddLogLine(r.Level)
	if r.Level >= slog.LevelWarn && h.Level.Level() > slog.LevelDebug && h.holdsBack(&r, h.out) {
		return nil
	}
	return h.out.Handle(ctx, r)
}

func (g *Governor) holdsBack(r *slog.Record, out slog.Handler) bool {
	k := kind{r.Level, shape(r.Message), shape(rootCause(r))}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.kinds[k] == nil && len(g.kinds) >= maxKinds {
		k.cause = ""
	}
	if g.kinds[k] == nil && len(g.kinds) >= 2*maxKinds {
		k.message = ""
	}
	if g.kinds[k] == nil {
		g.kinds[k] = new(repeats)
	}
	if g.windowEnd == nil {
		g.windowEnd = time.AfterFunc(window, g.Flush)
	}
	seen := g.kinds[k]
	if seen.count++; seen.count <= burst {
		return false
	}
	seen.last, seen.out = r.Clone(), out
	return true
}

// Flush ends the window: of each kind that was held back it writes the last line, with the number of the others.
func (g *Governor) Flush() {
	g.mu.Lock()
	kinds := g.kinds
	if g.windowEnd != nil {
		g.windowEnd.Stop()
	}
	g.kinds, g.windowEnd = map[kind]*repeats{}, nil
	g.mu.Unlock()

	for _, seen := range kinds {
		if seen.count > burst {
			out := seen.out.WithAttrs([]slog.Attr{slog.Int("repeatsLeftOut", seen.count-burst-1)})
			_ = out.Handle(context.Background(), seen.last) // There is nowhere to report a broken log.
		}
	}
}

// rootCause is the text of the innermost error in a line, if it has any.
func rootCause(r *slog.Record) string {
	for a := range r.Attrs {
		if a.Value.Kind() != slog.KindAny {
			continue
		}
		if err, ok := a.Value.Any().(error); ok {
			for inner := err; inner != nil; inner = errors.Unwrap(err) {
				err = inner
			}
			return fmt.Sprint(err)
		}
	}
	return ""
}

func shape(text string) string {
	var letters strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) {
			letters.WriteRune(r)
		}
		if letters.Len() >= maxShape {
			break
		}
	}
	return letters.String()
}
