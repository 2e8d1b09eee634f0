package diskbalancer

import (
	"crypto/sha1"
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/store/storetest"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
	"ringnode/internal/wire/pb"
)

// These tests run in a bubble of synctest, where a sleep takes no time and ends only once the balancer waits too.

const (
	pool, otherPool = "BP-1", "BP-2"
	// A replica of this length costs a quarter of a mebibyte, with the read of its meta file.
	replicaLen = 224 << 10
)

type rig struct {
	*storetest.Rig
	t *testing.T
	b *Balancer
}

// inBubble gives the test three disks and a RAM disk, with ten replicas of each of pools on the first.
func inBubble(t *testing.T, pools []string, test func(rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := rig{Rig: storetest.New(t, []string{pool, otherPool}, hdfs.Disk, hdfs.Disk, hdfs.Disk, hdfs.RAMDisk), t: t}
		for _, p := range pools {
			r.Plant(0, p, replicaLen, storetest.IDs(10, 10)...)
		}
		r.Restart()
		r.b = New(Options{Store: r.Store, DiskBalancer: config.DiskBalancer{
			Enabled: true, BytesPerSecond: mebibyte, MaxErrors: 2, TolerancePercent: 10, PlanValidity: 24 * time.Hour,
		}})
		defer r.b.Close()
		test(r)
	})
}

var onePool = []string{pool}

func (r rig) step(from, to int, bytes int64, more string) string {
	volume := func(i int) string {
		return fmt.Sprintf(`{"path":%q,"capacity":1,"storageType":"DISK","uuid":%q,"failed":false}`, r.Dirs[i], r.Volumes()[i].Storage().ID)
	}
	return fmt.Sprintf(`{"@class":"org.apache.hadoop.hdfs.server.diskbalancer.planner.MoveStep","sourceVolume":%s,`+
		`"destinationVolume":%s,"idealStorage":0.5,"bytesToMove":%d%s}`, volume(from), volume(to), bytes, more)
}

func (r rig) plan(steps ...string) string {
	return fmt.Sprintf(`{"volumeSetPlans":[%s],"nodeName":"127.0.0.1","nodeUUID":%q,"port":9867,"timeStamp":%d}`,
		strings.Join(steps, ","), r.DatanodeUUID(), time.Now().UnixMilli())
}

func idOf(plan string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(plan))) }

func requestFor(plan string) *pb.SubmitDiskBalancerPlanRequestProto {
	return &pb.SubmitDiskBalancerPlanRequestProto{PlanID: new(idOf(plan)), Plan: &plan, PlanFile: new("/plan.json")}
}

func (r rig) submit(req *pb.SubmitDiskBalancerPlanRequestProto) error {
	_, err := r.b.submitPlan(r.t.Context(), rpc.Caller{}, req)
	return err
}

func (r rig) start(steps ...string) (id string) {
	r.t.Helper()
	req := requestFor(r.plan(steps...))
	r.Must(r.submit(req))
	return req.GetPlanID()
}

func (r rig) wantRefusal(err error, words string) {
	r.t.Helper()
	if err == nil || !strings.Contains(err.Error(), ".DiskBalancerException: "+words) {
		r.t.Errorf("got %v, want %q", err, words)
	}
}

// after lets time pass, and checks the result and the number of replicas on each disk. It returns the work items.
func (r rig) after(d time.Duration, want result, replicas ...int) (work []workItem) {
	r.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	reply, err := r.b.queryPlan(r.t.Context(), rpc.Caller{}, nil)
	r.Must(err)
	var steps []stepStatus
	r.Must(json.Unmarshal([]byte(reply.GetCurrentStatus()), &steps))
	var onDisk []int
	for _, dir := range r.Dirs[:len(replicas)] {
		metas, _ := filepath.Glob(dir + "/current/*/current/finalized/*/*/*.meta")
		onDisk = append(onDisk, len(metas))
	}
	if result(reply.GetResult()) != want || !slices.Equal(onDisk, replicas) {
		r.t.Fatalf("the disks have %v replicas and the status is %v; want %v and result %d", onDisk, reply, replicas, want)
	}
	for _, s := range steps {
		work = append(work, s.Work)
	}
	return work
}

func TestPlanIsCarriedOutAtItsBandwidth(t *testing.T) {
	inBubble(t, []string{pool, otherPool}, func(r rig) {
		start := time.Now()
		id := r.start(r.step(0, 1, 4*replicaLen, ""), r.step(0, 2, 4*replicaLen, `,"bandwidth":2`), r.step(0, 1, 4*replicaLen, ""))
		r.after(1100*time.Millisecond, underProgress, 16, 4, 0)
		r.after(1300*time.Millisecond, underProgress, 9, 8, 3)
		r.after(200*time.Millisecond, done, 8, 8, 4)
		if events := r.TakeEvents(); len(events) != 12 || !strings.HasPrefix(events[0], "received") {
			r.t.Errorf("the NameNodes heard %q", events)
		}
		for _, p := range []string{pool, otherPool} {
			if got := r.Usage(p)[1].PoolUsed / replicaLen; got != 4 {
				r.t.Errorf("%s gave %d of the 8 replicas", p, got)
			}
		}
		want := fmt.Sprintf(`{"currentState":[{"sourcePath":%[1]q,"destPath":%[2]q,"workItem":`+
			`{"startTime":%[4]d,"secondsElapsed":2,"bytesToCopy":1835008,"bytesCopied":1835008,"blocksCopied":8}},`+
			`{"sourcePath":%[1]q,"destPath":%[3]q,"workItem":`+
			`{"startTime":%[5]d,"bytesToCopy":917504,"bytesCopied":917504,"blocksCopied":4,"bandwidth":2}}],`+
			`"result":"PLAN_DONE","planID":%[6]q,"planFile":"/plan.json"}`,
			r.Dirs[0], r.Dirs[1], r.Dirs[2], start.UnixMilli(), start.UnixMilli()+2000, id)
		if got := r.b.Status(); got != want {
			r.t.Errorf("the status is\n%s, want\n%s", got, want)
		}
	})
}

func TestWhereAStepEnds(t *testing.T) {
	for name, tc := range map[string]struct {
		to            int
		bytes         int64
		limits        string
		before        func(rig)
		moved, errors int
		why           string
	}{
		"close enough":        {to: 1, bytes: 10 * replicaLen, limits: `,"tolerancePercent":30`, moved: 8},
		"a little over":       {to: 1, bytes: replicaLen - 1000, moved: 1},
		"nothing to move":     {to: 1},
		"nothing fits":        {to: 1, bytes: replicaLen / 2, why: "No source blocks"},
		"the source runs out": {to: 1, bytes: math.MaxInt64, limits: fmt.Sprint(`,"bandwidth":`, math.MaxInt64), moved: 10, why: "No source blocks"},
		"a RAM disk":          {to: 3, bytes: replicaLen, why: "transient"},
		"a corrupt replica":   {to: 1, bytes: 3 * replicaLen, before: func(r rig) { r.Rot(0, pool, 11) }, moved: 3, errors: 1},
		"a failing target": {to: 1, bytes: replicaLen, errors: 3, why: "Error count exceeded",
			before: func(r rig) { r.Disk.Fail(faultfs.On(vfs.OpWrite, "blk_"), unix.EIO) }},
		"more patience": {to: 1, bytes: replicaLen, limits: `,"maxDiskErrors":4`, errors: 5, why: "Error count exceeded",
			before: func(r rig) { r.Disk.Fail(faultfs.On(vfs.OpSync, "blk_"), unix.EIO) }},
		"a full target": {to: 1, bytes: replicaLen, why: "enough space",
			before: func(r rig) { r.Disk.Fail(faultfs.On(vfs.OpWrite, "blk_"), unix.ENOSPC) }},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, onePool, func(r rig) {
				if tc.before != nil {
					tc.before(r)
				}
				r.start(r.step(0, tc.to, tc.bytes, tc.limits))
				work := r.after(time.Minute, done, 10-tc.moved, tc.moved)[0]
				if work.BlocksCopied != int64(tc.moved) || work.ErrorCount != int64(tc.errors) ||
					!strings.Contains(work.ErrMsg, tc.why) || (work.ErrMsg == "") != (tc.why == "") {
					r.t.Errorf("the work item is %+v", work)
				}
				r.wantNoDrafts()
			})
		})
	}
}

func (r rig) wantNoDrafts() {
	r.t.Helper()
	drafts, _ := filepath.Glob(r.Dirs[1] + "/current/*/tmp/*")
	if held := r.Usage(pool)[1].ReservedForReplicas; len(drafts) > 0 || held != 0 {
		r.t.Errorf("the target holds %d bytes, and has %q", held, drafts)
	}
}

func TestCancel(t *testing.T) {
	inBubble(t, onePool, func(r rig) {
		r.wantRefusal(r.b.cancel(""), "No such plan")
		id := r.start(r.step(0, 1, 5*replicaLen, ""), r.step(0, 2, replicaLen, ""))
		r.after(600*time.Millisecond, underProgress, 8, 2, 0)
		r.wantRefusal(r.submit(requestFor(r.plan())), "Executing another plan")
		r.wantRefusal(r.b.cancel(idOf("another")), "No such plan")
		r.Must(r.b.cancel(id))
		r.wantNoDrafts()
		if work := r.after(time.Minute, cancelled, 8, 2, 0); work[0].BlocksCopied != 2 || work[0].ErrorCount != 0 {
			r.t.Errorf("the work items are %+v", work)
		}

		id = r.start(r.step(0, 2, replicaLen, ""))
		r.after(time.Minute, done, 7, 2, 1)
		r.Must(r.b.cancel(id))
		r.after(0, done, 7, 2, 1)
	})
}

func TestVolumeLeavesDuringAPlan(t *testing.T) {
	inBubble(t, onePool, func(r rig) {
		r.start(r.step(0, 1, 5*replicaLen, ""), r.step(0, 2, replicaLen, ""))
		r.after(600*time.Millisecond, underProgress, 8, 2, 0)
		r.Must(r.RemoveVolume(r.Dirs[1]))
		if work := r.after(time.Minute, done, 7, 2, 1); !strings.Contains(work[0].ErrMsg, "Unable to find dest volume") {
			r.t.Errorf("the work items are %+v", work)
		}
	})
}

func TestBadPlansAreRefused(t *testing.T) {
	inBubble(t, onePool, func(r rig) {
		step := r.step(0, 1, replicaLen, "")
		good := r.plan(step)
		without := func(id string) string { return strings.Replace(good, id, "other", 1) }
		future, forged := requestFor(good), requestFor(good)
		future.PlanVersion, forged.PlanID = new(uint64(2)), new(idOf(""))
		for req, words := range map[*pb.SubmitDiskBalancerPlanRequestProto]string{
			future:                                "Invalid plan version",
			forged:                                "Invalid or mis-matched hash",
			requestFor(""):                        "Invalid plan",
			requestFor(good[1:]):                  "Parsing plan failed",
			requestFor(`{"volumeSetPlans": 1}`):   "Parsing plan failed",
			requestFor("null"):                    "Plan was generated more than 1d ago",
			requestFor(without(r.DatanodeUUID())): "Plan was generated for another node",
			requestFor(without(r.Volumes()[0].Storage().ID)):          "Disk Balancer - Unable to find source volume: " + r.Dirs[0],
			requestFor(without(r.Volumes()[1].Storage().ID)):          "Disk Balancer - Unable to find dest volume: " + r.Dirs[1],
			requestFor(r.plan(step, "null")):                          "Disk Balancer - Unable to find source volume",
			requestFor(r.plan(step, r.step(1, 1, 1, ""))):             "Disk Balancer - Source and destination volumes are same",
			requestFor(r.plan(r.step(0, 1, -1, ""))):                  "Invalid plan",
			requestFor(r.plan(step, r.step(0, 1, math.MaxInt64, ""))): "Invalid plan",
		} {
			r.wantRefusal(r.submit(req), words)
		}
		r.after(time.Minute, noPlan, 10, 0)

		r.b.SetPlanValidity(30 * time.Second)
		old := requestFor(good)
		r.wantRefusal(r.submit(old), "Plan was generated more than 30s ago")
		old.IgnoreDateCheck, old.PlanID = new(true), new(strings.ToUpper(old.GetPlanID()))
		r.Must(r.submit(old))
		r.after(time.Minute, done, 9, 1)

		r.b.opts.RolledBack = true
		r.wantRefusal(r.submit(old), "Datanode is in special state")
	})
}

func TestSettingsAndTheSwitch(t *testing.T) {
	inBubble(t, onePool, func(r rig) {
		setting := func(key string) (string, error) {
			reply, err := r.b.getSetting(r.t.Context(), rpc.Caller{}, &pb.DiskBalancerSettingRequestProto{Key: &key})
			return reply.GetValue(), err
		}
		if got, err := setting("DiskBalancerBandwidth"); got != "1" {
			r.t.Errorf("the bandwidth is %q, %v", got, err)
		}
		if got, err := setting("DiskBalancerVolumeName"); !strings.Contains(got, fmt.Sprintf("%q:%q", r.Volumes()[2].Storage().ID, r.Dirs[2])) {
			r.t.Errorf("the names are %q, %v", got, err)
		}
		_, err := setting("other")
		r.wantRefusal(err, "Unknown key")
		if got, want := r.b.Status(), `{"currentState":[],"result":"NO_PLAN","planID":"","planFile":""}`; got != want {
			r.t.Errorf("the status is %s, want %s", got, want)
		}

		id := r.start(r.step(0, 1, 5*replicaLen, ""))
		r.after(600*time.Millisecond, underProgress, 8, 2)
		r.b.SetEnabled(false)
		_, settingErr := setting("DiskBalancerBandwidth")
		_, queryErr := r.b.queryPlan(r.t.Context(), rpc.Caller{}, nil)
		for _, err := range []error{settingErr, queryErr, r.b.cancel(id), r.submit(requestFor(r.plan()))} {
			r.wantRefusal(err, "Disk Balancer is not enabled")
		}
		if got := r.b.Status(); got != "" {
			r.t.Errorf("the status is %s", got)
		}
		r.b.SetEnabled(true)
		r.after(time.Minute, cancelled, 8, 2)
	})
}
