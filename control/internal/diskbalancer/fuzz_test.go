package diskbalancer

import (
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/store/storetest"
)

// A plan is refused or comes to its end, and every replica is then on exactly one disk.
func FuzzPlan(f *testing.F) {
	const step = `{"sourceVolume":{"uuid":"$A"},"destinationVolume":{"uuid":"$B"},"bytesToMove":`
	f.Add(`{"nodeUUID":"$N","volumeSetPlans":[` + step + `1000,"bandwidth":9223372036854775807,"tolerancePercent":9223372036854775807,"maxDiskErrors":-1}]}`)
	f.Add(`{"nodeUUID":"$N","timeStamp":-1,"volumeSetPlans":[` + step + `9223372036854775807},` + step + `1},null]}`)
	f.Fuzz(func(t *testing.T, text string) {
		synctest.Test(t, func(t *testing.T) {
			r := rig{Rig: storetest.New(t, onePool, hdfs.Disk, hdfs.Disk), t: t}
			r.Plant(0, pool, 500, 1, 2, 3)
			r.Restart()
			r.b = New(Options{Store: r.Store, DiskBalancer: config.DiskBalancer{Enabled: true, BytesPerSecond: mebibyte, MaxErrors: 2}})
			defer r.b.Close()
			request := requestFor(strings.NewReplacer("$N", r.DatanodeUUID(), "$A", r.Volumes()[0].Storage().ID, "$B", r.Volumes()[1].Storage().ID).Replace(text))
			request.IgnoreDateCheck = new(true)
			if err := r.submit(request); err != nil {
				r.wantRefusal(err, "")
				return
			}
			time.Sleep(time.Hour)
			reply, err := r.b.queryPlan(t.Context(), rpc.Caller{}, nil)
			r.Must(err)
			metas, _ := filepath.Glob(filepath.Dir(r.Dirs[0]) + "/*/current/*/current/finalized/*/*/*.meta")
			if result(reply.GetResult()) != done || len(metas) != 3 {
				t.Errorf("the status is %v, with the replicas %q", reply, metas)
			}
		})
	})
}
