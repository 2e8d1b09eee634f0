// Package scanner looks for damage that no client has met yet. [Volumes] verifies
// each replica's checksums, and [Directories] compares the disks with the replica map.
//
// The scanners decide only when to look. The store decides what a finding means, and tells the NameNodes.
package scanner

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/store"
)

// Options configure both scanners.
type Options struct {
	Store *store.Store
	config.Scanners
	// ReportInterval is the time between full block reports, over which MaxNotifications counts.
	ReportInterval func() time.Duration

	Clock clock.Clock // Nil is the system's.
	Log   *slog.Logger
}

func (o Options) withDefaults() Options {
	o.Clock = cmp.Or[clock.Clock](o.Clock, clock.System{})
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	return o
}

// stopTime is how long a stop waits for a scan, whose disk may hang.
const stopTime = 5 * time.Second

func (o Options) awaitStop(scans *sync.WaitGroup) {
	stopped := make(chan struct{})
	go func() {
		scans.Wait()
		close(stopped)
	}()
	expired, cancel := clock.After(o.Clock, stopTime)
	defer cancel()
	select {
	case <-stopped:
	case <-expired:
		o.Log.Warn("not waiting for a scanner whose disk does not answer")
	}
}
