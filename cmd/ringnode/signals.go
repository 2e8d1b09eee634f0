package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// untilSignalled gives a context that the first signal to stop ends. The second ends the process.
func untilSignalled(parent context.Context) (ctx context.Context, release func()) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	if !signal.Ignored(syscall.SIGHUP) { // Respect nohup.
		signal.Notify(signals, syscall.SIGHUP)
	}
	signal.Ignore(syscall.SIGPIPE) // A DataNode outlives the reader of its log.

	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		for sig := range signals {
			if ctx.Err() != nil {
				os.Exit(1) // Without a word, since a full log pipe may be what holds up the stop.
			}
			cancel(fmt.Errorf("signal: %v", sig))
		}
	}()
	return ctx, func() {
		signal.Stop(signals)
		close(signals)
	}
}
