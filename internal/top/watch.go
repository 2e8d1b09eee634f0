package top

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"time"
)

// Display shows samples.
type Display interface {
	Show(*Sample) error
}

// Watch shows a sample after each interval, until it has shown count of them, or for ever if that is 0, or ctx ends.
// It gives the last. A node that stops answering ends it with an error, except on a [Screen], which waits for it.
func (c *Client) Watch(ctx context.Context, display Display, interval time.Duration, count int) (last *Sample, _ error) {
	screen, live := display.(*Screen)
	before, err := c.fetch(ctx)
	if err == nil && live {
		err = screen.Show(newSample(nil, before))
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for shown := 0; err == nil && (count == 0 || shown < count); {
		select {
		case <-ctx.Done():
			return last, nil
		case <-ticker.C:
		}
		var now *figures
		switch now, err = c.fetch(ctx); {
		case err == nil:
			last, before, shown = newSample(before, now), now, shown+1
			err = display.Show(last)
		case live && ctx.Err() == nil:
			err = screen.showTrouble(err)
		}
	}
	if ctx.Err() != nil { // It has cut a request short.
		err = nil
	}
	return last, err
}

// JSONLines is a [Display] that writes each sample as one line.
type JSONLines struct{ io.Writer }

// Show implements [Display].
func (d JSONLines) Show(s *Sample) error { return json.NewEncoder(d.Writer).Encode(s) }

// Text is a [Display] that writes each sample below the one before.
type Text struct{ io.Writer }

// Show implements [Display].
func (d Text) Show(s *Sample) error {
	var b strings.Builder
	for _, l := range render(s, size{}) {
		b.WriteString(l.text + "\n")
	}
	_, err := io.WriteString(d.Writer, b.String()+"\n")
	return err
}
