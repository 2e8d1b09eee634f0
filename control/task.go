package control

import (
	"context"
	"errors"
	"time"
)

var errStuck = errors.New("gave up waiting for the storage, which is still loading or has a hung disk")

func within(limit time.Duration, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return step(ctx)
}

// task is a call that can wait on a disk for ever, and so may have to be left behind.
type task struct {
	done chan struct{}
	err  error
}

func inBackground(call func() error) *task {
	t := &task{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		t.err = call()
	}()
	return t
}

// untilStopped is inBackground, for a call that ends with its context.
func untilStopped(ctx context.Context, call func(context.Context) error) (_ *task, stop func()) {
	ctx, stop = context.WithCancel(ctx)
	return inBackground(func() error { return call(ctx) }), stop
}

func (t *task) wait(ctx context.Context) error {
	select {
	case <-t.done:
		return t.err
	case <-ctx.Done():
		return errStuck
	}
}
