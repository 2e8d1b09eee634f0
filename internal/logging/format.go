// Package logging writes the node's log as text or JSON, and keeps a repeated error from flooding it.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"
)

// Text returns a handler that writes key=value lines, and honours a [Wording].
func Text(w io.Writer, level slog.Leveler) slog.Handler {
	return worded{slog.NewTextHandler(w, &slog.HandlerOptions{Level: level})}
}

// JSON returns a handler that writes an object on each line.
func JSON(w io.Writer, level slog.Leveler) slog.Handler {
	return slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level, ReplaceAttr: byName})
}

// byName has a block, an op or an address appear as it does in text, not as the fields or the number behind it.
func byName(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindAny {
		if named, ok := a.Value.Any().(fmt.Stringer); ok {
			a.Value = slog.StringValue(fmt.Sprint(named)) // Sprint survives a nil pointer.
		}
	}
	return a
}

// Wording marks a line that programs parse in the Java DataNode's log. It must be the first
// attribute. In text, the values of the others fill its verbs, and the result follows the
// message. Any other handler leaves it out, and shows the attributes as usual.
func Wording(format string) slog.Attr { return slog.Any("", wording(format)) }

type wording string

func (wording) LogValue() slog.Value { return slog.GroupValue() }

type worded struct{ slog.Handler }

func (h worded) WithAttrs(attrs []slog.Attr) slog.Handler { return worded{h.Handler.WithAttrs(attrs)} }
func (h worded) WithGroup(name string) slog.Handler       { return worded{h.Handler.WithGroup(name)} }

func (h worded) Handle(ctx context.Context, r slog.Record) error {
	var format wording
	var values []any
	for a := range r.Attrs {
		if format != "" {
			values = append(values, fieldValue(a.Value))
		} else if format, _ = a.Value.Any().(wording); format == "" {
			break
		}
	}
	if format != "" {
		r = slog.NewRecord(r.Time, r.Level, r.Message+fmt.Sprintf(string(format), values...), r.PC)
	}
	return h.Handler.Handle(ctx, r)
}

// fieldValue keeps a client's name from passing for further fields.
func fieldValue(v slog.Value) any {
	if v.Kind() == slog.KindString && strings.Contains(v.String(), ",") {
		return strings.ReplaceAll(strconv.Quote(v.String()), ",", `\x2c`)
	}
	return v.Any()
}
