package control

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/control/internal/reconfig"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/store/storetest"
)

func TestReconfigurationDoesNotCutTheComparisonOfDisksShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disks := storetest.New(t, []string{"BP-1"}, hdfs.Disk, hdfs.Disk, hdfs.Disk)
		cfg := &config.DataNode{
			Reports:  config.Reports{OutliersInterval: time.Hour},
			Outliers: config.Outliers{DiskSamplingPercent: 1, MinDisks: 3},
		}
		n := &node{store: disks.Store, clock: clock.System{}, log: slog.New(slog.DiscardHandler)}
		n.settings, n.outliers.retuned = reconfig.New(cfg, n, n.clock, n.log), make(chan struct{})
		go n.watchDisks(t.Context())

		disks.Volumes()[1].ObserveIO(store.WriteIO, time.Second)
		for i, want := range []float64{0, 1000, 1000, 0} {
			time.Sleep(30 * time.Minute)
			n.outliers.retuned <- struct{}{}
			synctest.Wait()
			if _, slow := n.Outliers(); slow[disks.Dirs[1]].Write != want {
				t.Fatalf("after %d half hours the slow disks are %v", i+1, slow)
			}
		}
	})
}
