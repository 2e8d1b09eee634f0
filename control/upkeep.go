package control

import (
	"context"
	"sync"
	"time"

	"ringnode/control/internal/diskbalancer"
	"ringnode/control/internal/scanner"
)

// upkeep is the work that no client waits for.
type upkeep struct {
	volumeScanner    *scanner.Volumes
	directoryScanner *scanner.Directories
	diskBalancer     *diskbalancer.Balancer
	outliers         outliers
}

func (n *node) prepareUpkeep() {
	scanning := scanner.Options{
		Store: n.store, Scanners: n.cfg.Scanners, Clock: n.clock, Log: n.log,
		ReportInterval: func() time.Duration { return n.config().Reports.FullInterval },
	}
	n.volumeScanner, n.directoryScanner = scanner.NewVolumes(scanning), scanner.NewDirectories(scanning)
	n.diskBalancer = diskbalancer.New(diskbalancer.Options{
		Store: n.store, DiskBalancer: n.cfg.DiskBalancer, RolledBack: n.cfg.Storage.Rollback, Clock: n.clock, Log: n.log,
	})
	n.outliers.retuned = make(chan struct{}, 1)
	n.tuneOutliers()
}

// keepUp returns once ctx has ended, and the scanners have saved their cursors.
func (n *node) keepUp(ctx context.Context) error {
	var chores sync.WaitGroup
	for _, chore := range []func(context.Context){n.volumeScanner.Run, n.directoryScanner.Run, n.rollPeers, n.watchDisks} {
		chores.Go(func() { chore(ctx) })
	}
	<-ctx.Done()
	n.diskBalancer.Close()
	chores.Wait()
	return nil
}
