package recovery

import (
	"context"
	"errors"
	"time"

	"ringnode/internal/clock"
)

var errSilent = errors.New("no answer in time")

// round asks several nodes one question, side by side.
type round[T any] struct {
	ask      func(ctx context.Context, node int) T
	silence  func(node int) T // Stands in for an answer that has not come.
	patience func(answers []T) patience
}

// run returns an answer for each of n nodes, once all are in, or patience, the
// worker's timeout or ctx has run out.
func (r round[T]) run(ctx context.Context, w *Worker, n int) []T {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type arrival struct {
		node   int
		answer T
	}
	start := w.Clock.Now()
	arrivals := make(chan arrival, n) // Room for all, so that latecomers do not block.
	answers := make([]T, n)
	for node := range n {
		answers[node] = r.silence(node)
		go func() { arrivals <- arrival{node, r.ask(ctx, node)} }()
	}

	for range n {
		left := w.limit(r.patience(answers)) - w.Clock.Now().Sub(start)
		a, ok := receive(ctx, w.Clock, left, arrivals)
		if !ok {
			break
		}
		answers[a.node] = a.answer
	}
	return answers
}

// receive waits at most for the given time, and prefers a value to a timeout.
func receive[T any](ctx context.Context, c clock.Clock, wait time.Duration, values <-chan T) (value T, ok bool) {
	if wait > 0 {
		passed, stop := clock.After(c, wait)
		defer stop()
		select {
		case value = <-values:
			return value, true
		case <-passed:
		case <-ctx.Done():
		}
	}
	select {
	case value = <-values:
		return value, true
	default:
		return value, false
	}
}
