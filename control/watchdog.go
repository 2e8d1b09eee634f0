package control

import (
	"context"
	"fmt"
	"sync"
	"time"

	"ringnode/internal/systemd"
)

const (
	// feedsPerPeriod lets a loop stall for most of the watchdog's period, and the node live.
	feedsPerPeriod = 4
	// conditionInterval is how far the service manager's status line may lag.
	conditionInterval = time.Second
)

// startReporting keeps the service manager informed.
func (s *servers) startReporting() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var reporters sync.WaitGroup
	if period := s.process.Watchdog(); period > 0 {
		reporters.Go(func() { feedWatchdog(ctx, period, s.plane.Ping, func() { s.process.Notify(systemd.Alive) }) })
	}
	reporters.Go(func() { s.reportCondition(ctx) })
	return func() {
		cancel()
		reporters.Wait()
	}
}

// feedWatchdog asks nothing of disks and NameNodes, since a restart would mend neither.
func feedWatchdog(ctx context.Context, period time.Duration, pingLoops func(context.Context) error, feed func()) {
	for pingLoops(ctx) == nil {
		feed()
		select {
		case <-time.After(period / feedsPerPeriod):
		case <-ctx.Done():
			return
		}
	}
}

func (s *servers) reportCondition(ctx context.Context) {
	for last := ""; ; {
		if now := s.condition(); now != last && s.inService.Load() && !s.stopping.Load() {
			last = now
			s.process.Notify(systemd.Status(now))
		}
		select {
		case <-time.After(conditionInterval):
		case <-ctx.Done():
			return
		}
	}
}

func (s *servers) condition() string {
	text := "Waiting for a NameNode"
	if len(keysOf(&s.served)) > 0 {
		text = fmt.Sprintf("Serving on %v; volumes: %d in service, %d failed", s.plane.Addr(), len(s.store.Volumes()), len(s.Failures().Dirs))
	}
	if cause := s.lastReload.Load(); cause != nil {
		text += fmt.Sprint(". The last reload failed: ", *cause)
	}
	return text
}
