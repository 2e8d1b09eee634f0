package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"ringnode/internal/handover"
)

// hangUpEcho is how long after a terminal's SIGHUP more may come for the same reason: the shell sends one, and the kernel another.
const hangUpEcho = time.Second

// untilSignalled gives a context that the first signal to stop ends. The second ends the process.
func untilSignalled(parent context.Context) (ctx context.Context, release func()) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	signal.Ignore(syscall.SIGPIPE) // A DataNode outlives the reader of its log.

	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		if sig, ok := <-signals; ok {
			cancel(fmt.Errorf("signal: %v", sig))
		}
		if _, ok := <-signals; ok {
			os.Exit(1) // Without a word, since a full log pipe may be what holds up the stop.
		}
	}()
	return ctx, func() {
		signal.Stop(signals)
		close(signals)
	}
}

// hangUps are the SIGHUPs that the process gets.
type hangUps struct {
	signals     chan os.Signal
	hadTerminal bool
	closedAt    time.Time // When the terminal was found to be gone.
}

func catchHangUps() *hangUps {
	h := &hangUps{signals: make(chan os.Signal, 1), hadTerminal: hasTerminal()}
	if !signal.Ignored(syscall.SIGHUP) { // Respect nohup.
		signal.Notify(h.signals, syscall.SIGHUP)
	}
	return h
}

func (h *hangUps) release() {
	signal.Stop(h.signals)
	close(h.signals)
}

// reload answers each with a reload, unless it tells of a closed terminal.
func (h *hangUps) reload(process *handover.Process, log *slog.Logger) {
	for range h.signals {
		if h.fromTerminal(hasTerminal(), time.Now()) {
			log.Info("the terminal has closed; going on without it")
			continue
		}
		go func() {
			if _, err := process.Reload(handover.DefaultTimeout); err != nil {
				log.Warn("SIGHUP led to no new process", "cause", err)
			}
		}()
	}
}

func (h *hangUps) fromTerminal(hasTerminal bool, now time.Time) bool {
	if h.hadTerminal && !hasTerminal {
		h.hadTerminal, h.closedAt = false, now
	}
	return now.Sub(h.closedAt) < hangUpEcho
}

func hasTerminal() bool {
	fd, err := syscall.Open("/dev/tty", syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err == nil {
		_ = syscall.Close(fd) // Nothing was written.
	}
	return err == nil
}
