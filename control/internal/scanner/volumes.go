package scanner

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"ringnode/control/internal/pace"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
)

// How often the scanners look for new volumes and pools: until the first is loaded, and from then on.
const startPoll, idlePoll = 250 * time.Millisecond, 10 * time.Second

// Volumes runs a volume scanner on each volume but RAM disks. As an [net/http.Handler] it serves /blockScannerReport.
type Volumes struct {
	opts Options

	mu       sync.Mutex
	scanners map[*store.Volume]*volumeScanner
}

// NewVolumes starts nothing.
func NewVolumes(opts Options) *Volumes {
	return &Volumes{opts: opts.withDefaults(), scanners: map[*store.Volume]*volumeScanner{}}
}

func (s *Volumes) enabled() bool { return s.opts.Period > 0 && s.opts.BytesPerSecond > 0 }

// Run scans until ctx ends, and then saves the cursors. It must return before the store is closed.
func (s *Volumes) Run(ctx context.Context) {
	if !s.enabled() {
		return
	}
	var scans sync.WaitGroup
	defer s.opts.awaitStop(&scans)
	for len(s.opts.Store.Pools()) == 0 && ctx.Err() == nil {
		_ = pace.Sleep(ctx, s.opts.Clock, startPoll)
	}
	for ; ctx.Err() == nil; _ = pace.Sleep(ctx, s.opts.Clock, idlePoll) {
		for _, v := range s.opts.Store.Volumes() {
			if scanner := s.add(v); scanner != nil {
				scans.Go(func() {
					defer s.remove(v)
					scanner.run(ctx)
				})
			}
		}
	}
}

// add returns nil unless the volume needs a scanner and has none.
func (s *Volumes) add(v *store.Volume) *volumeScanner {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scanners[v] != nil || v.Storage().Type == hdfs.RAMDisk {
		return nil
	}
	s.scanners[v] = &volumeScanner{Options: s.opts, volume: v}
	return s.scanners[v]
}

func (s *Volumes) remove(v *store.Volume) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.scanners, v)
}

func (s *Volumes) running() []*volumeScanner {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.scanners), func(a, b *volumeScanner) int { return a.volume.Index() - b.volume.Index() })
}
