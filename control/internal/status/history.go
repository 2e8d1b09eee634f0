package status

import (
	"context"
	"slices"
	"sync"
	"time"

	"ringnode/internal/metrics"
	"ringnode/internal/wire"
)

// The plots show up to five minutes, a point for each second.
const (
	pointInterval = time.Second
	maxPoints     = 300
)

// point is one second of the data port.
type point struct {
	At       int64 `json:"at"`   // Milliseconds since 1970.
	Sent     int64 `json:"sent"` // Bytes a second.
	Received int64 `json:"received"`
	Reads    int64 `json:"reads"` // Requests a second.
	Writes   int64 `json:"writes"`

	// Nanoseconds, of a read and of storing a batch of packets. Absent if there was none.
	ReadMedian  time.Duration `json:"readMedian,omitempty"`
	ReadTail    time.Duration `json:"readTail,omitempty"`
	StoreMedian time.Duration `json:"storeMedian,omitempty"`
	StoreTail   time.Duration `json:"storeTail,omitempty"`
}

// totals are what points are the differences of.
type totals struct {
	at                    time.Time
	sent, received        int64
	reads, writes, stores *metrics.Histogram
}

// history lets the page open with the last minutes already drawn.
type history struct {
	mu     sync.Mutex
	points []point
}

// Record keeps the history of the plots until ctx ends.
func (p *Page) Record(ctx context.Context) {
	ticker := time.NewTicker(pointInterval)
	defer ticker.Stop()
	for last := takeTotals(p.node.Metrics, nil); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if time.Since(last.at) < pointInterval/2 { // The tick before came late.
			continue
		}
		now := takeTotals(p.node.Metrics, &last)
		p.history.add(now.since(&last))
		last = now
	}
}

// takeTotals keeps an idle node's cost low: while no data moves, and so next to no request ends, it reads no histogram.
func takeTotals(m *metrics.Registry, last *totals) totals {
	t := totals{at: time.Now()}
	if t.sent, t.received = m.Bytes(); last != nil && t.sent == last.sent && t.received == last.received {
		t.reads, t.writes, t.stores = last.reads, last.writes, last.stores
		return t
	}
	t.reads, _ = m.Op(metrics.Op(wire.OpReadBlock))
	t.writes, _ = m.Op(metrics.Op(wire.OpWriteBlock))
	t.stores = m.Histogram(metrics.FlushNanos)
	return t
}

func (t *totals) since(last *totals) point {
	if t.reads == last.reads {
		return point{At: t.at.UnixMilli()}
	}
	rate := func(count int64) int64 { return int64(float64(count)/t.at.Sub(last.at).Seconds() + 0.5) }
	reads, stores := t.reads.Since(last.reads), t.stores.Since(last.stores)
	return point{
		At: t.at.UnixMilli(), Sent: rate(t.sent - last.sent), Received: rate(t.received - last.received),
		Reads: rate(reads.Count()), Writes: rate(t.writes.Count() - last.writes.Count()),
		ReadMedian: reads.Percentile(50), ReadTail: reads.Percentile(99), StoreMedian: stores.Percentile(50), StoreTail: stores.Percentile(99),
	}
}

func (h *history) add(p point) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.points) == maxPoints {
		h.points = slices.Delete(h.points, 0, 1)
	}
	h.points = append(h.points, p)
}

func (h *history) all() []point {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.points)
}
