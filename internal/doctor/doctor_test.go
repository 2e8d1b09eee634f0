package doctor

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
)

var namespace = hdfs.Namespace{ClusterID: "CID-1", Pool: "BP-1", NamespaceID: 7, CTime: 100}

func configured(t *testing.T, pairs ...string) *config.DataNode {
	t.Helper()
	source := config.Source{Dir: t.TempDir()}
	for _, pair := range append([]string{
		"fs.defaultFS=hdfs://127.0.0.1:1", "dfs.blocksize=1", "dfs.datanode.round-robin-volume-choosing-policy.additional-available-space=0",
		"dfs.datanode.address=127.0.0.1:0", "dfs.datanode.ipc.address=127.0.0.1:0", "dfs.datanode.http.address=127.0.0.1:0",
		"dfs.datanode.data.dir=" + t.TempDir(),
	}, pairs...) {
		key, value, _ := strings.Cut(pair, "=")
		source.Overrides = append(source.Overrides, config.Override{Key: key, Value: value})
	}
	cfg, err := config.Load(source)
	expect.OK(t, err)
	return cfg
}

// wantOnly wants one finding that is not OK, or none if status is.
func wantOnly(t *testing.T, r *Report, status Status, part string) {
	t.Helper()
	found := false
	for _, f := range r.Findings {
		switch {
		case f.Status == status && strings.Contains(f.Message, part):
			found = true
		case f.Status != OK:
			t.Errorf("also found %+v", f)
		}
		if f.Status != OK && f.Advice == "" {
			t.Errorf("no advice in %+v", f)
		}
	}
	if !found || r.Ready != (status != Error) {
		t.Errorf("want %s %q, got %+v", status, part, r)
	}
}

// tree maps paths to contents. A path that ends in a slash is a directory.
type tree map[string]string

func volumeVersion(storage, node, cluster string, layout int) string {
	return fmt.Sprintf("storageID=%s\ndatanodeUuid=%s\nclusterID=%s\nlayoutVersion=%d\ncTime=0\nstorageType=DATA_NODE\n", storage, node, cluster, layout)
}

func poolVersion(pool string, cTime int) string {
	return fmt.Sprintf("blockpoolID=%s\nnamespaceID=7\ncTime=%d\nlayoutVersion=-57\n", pool, cTime)
}

func makeVolume(t *testing.T, changes tree) string {
	t.Helper()
	dir := t.TempDir()
	expect.OK(t, os.Chmod(dir, 0o700))
	for _, files := range []tree{{"current/VERSION": volumeVersion("DS-1", "a", "CID-1", -57), "current/BP-1/current/VERSION": poolVersion("BP-1", 100)}, changes} {
		for name, content := range files {
			expect.OK(t, os.MkdirAll(filepath.Dir(dir+"/"+name), 0o700))
			if !strings.HasSuffix(name, "/") {
				expect.OK(t, os.WriteFile(dir+"/"+name, []byte(content), 0o600))
			}
		}
	}
	return dir
}

func checkVolumes(t *testing.T, dirs string, pairs ...string) *Report {
	t.Helper()
	cfg, r := configured(t, append(pairs, "dfs.datanode.data.dir="+dirs)...), NewReport()
	r.Volumes(t.Context(), cfg, cfg.Storage.Volumes, Namespaces{[]hdfs.Namespace{namespace}, true})
	return r
}

func TestVolumeContents(t *testing.T) {
	for _, tc := range []struct {
		changes tree
		status  Status
		part    string
	}{
		{nil, OK, "layout -57, cluster CID-1, 1 block pool; not in use"},
		{tree{"in_use.lock": "1@dead"}, OK, "not in use"},
		{tree{"current/VERSION": volumeVersion("DS-1", "a", "CID-2", -57)}, Error, "incompatible clusterIDs"},
		{tree{"current/VERSION": volumeVersion("DS-1", "a", "CID-1", -58)}, Error, "newer than the supported"},
		{tree{"current/VERSION": volumeVersion("DS-1", "a", "CID-1", -47)}, Error, "older than"},
		{tree{"current/VERSION": volumeVersion("DS-1", "a", "CID-1", -56)}, Warning, "layout -56"},
		{tree{"current/VERSION": "layoutVersion=-57\nstorageType=NAME_NODE"}, Error, "NAME_NODE"},
		{tree{"current/BP-1/current/VERSION": poolVersion("BP-1", 99)}, Warning, "has been upgraded"},
		{tree{"current/BP-1/current/VERSION": poolVersion("BP-1", 101)}, Error, "-rollback"},
		{tree{"current/BP-1/previous/": ""}, Warning, "not been finalized"},
		{tree{"current/BP-1/previous.tmp/": ""}, Warning, "cut short"},
		{tree{"current/BP-1/RollingUpgradeInProgress": ""}, Warning, "rolling upgrade"},
		{tree{"current/BP-1/current/rbw": "a file"}, Error, "not a directory"},
		{tree{"current/BP-2/current/VERSION": poolVersion("BP-2", 1)}, Warning, "block pool BP-2"},
	} {
		wantOnly(t, checkVolumes(t, makeVolume(t, tc.changes)), tc.status, tc.part)
	}
}

func TestVolumesTogether(t *testing.T) {
	good, absent := makeVolume(t, nil), filepath.Join(t.TempDir(), "a", "b")
	foreign := makeVolume(t, tree{"current/VERSION": volumeVersion("DS-2", "b", "CID-1", -57)})
	wantOnly(t, checkVolumes(t, good+","+makeVolume(t, nil)), Error, "storageID")
	wantOnly(t, checkVolumes(t, good+","+foreign), Error, "DataNode b")
	wantOnly(t, checkVolumes(t, good+","+foreign, "dfs.datanode.failed.volumes.tolerated=1"), Warning, "DataNode b")
	wantOnly(t, checkVolumes(t, good+"/current/VERSION", "dfs.datanode.failed.volumes.tolerated=-1"), Error, "not a directory")
	wantOnly(t, checkVolumes(t, t.TempDir()), Warning, "will be formatted")
	wantOnly(t, checkVolumes(t, good, "dfs.blocksize=1e"), Warning, "a new replica needs 1.00 EiB")
	wantOnly(t, checkVolumes(t, good, "dfs.datanode.du.reserved=1e"), Warning, "reserved")
	wantOnly(t, checkVolumes(t, good, "dfs.datanode.data.dir.perm=750"), OK, "from 700 to 750")
	wantOnly(t, checkVolumes(t, absent), Warning, "does not exist")
	if _, err := os.Stat(filepath.Dir(absent)); err == nil {
		t.Error("a directory was made")
	}
	if info, err := os.Stat(good); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the mode was changed: %v", err)
	}
}

func TestAnotherUsersVolume(t *testing.T) {
	dir := makeVolume(t, nil)
	for mode, status := range map[fs.FileMode]Status{0o700: Warning, 0o770: Error} {
		expect.OK(t, os.Chmod(dir, mode))
		v := volumeCheck{Check: NewReport().Check(""), Volume: config.Volume{Dir: dir}, cfg: configured(t), user: os.Geteuid() + 54321}
		v.run()
		wantOnly(t, v.report, status, "it belongs to")
	}
}

func TestHungDisk(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantOnly(t, await(ctx, make(chan *volumeCheck), config.Volume{}).report, Error, "does not answer")
}

func TestHungDiskDoesNotHoldUpThePorts(t *testing.T) {
	expired, thaw, ended := make(chan time.Time), make(chan struct{}), make(chan struct{})
	held := heldVolumes([]config.Volume{{Dir: "/hung"}}, func(string) (string, bool) {
		defer close(ended)
		close(expired)
		<-thaw
		return "", true
	}, expired)
	close(thaw)
	if <-ended; held != nil {
		t.Errorf("got %q", held)
	}
}

func TestPortsAndVolumesOfTheRunningNodeAreNoFault(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	defer vfs.Discard(l)
	dir := makeVolume(t, nil)
	ports := func() *Report {
		r := NewReport()
		r.Ports(t.Context(), configured(t, "dfs.datanode.data.dir="+dir, "dfs.datanode.address="+l.Addr().String()))
		return r
	}
	wantOnly(t, ports(), Error, fmt.Sprintf("held by process %d", os.Getpid()))

	lock, err := layout.Acquire(vfs.OS{}, dir, 0o700)
	expect.OK(t, err)
	wantOnly(t, ports(), OK, "held by the running DataNode")
	wantOnly(t, checkVolumes(t, dir), OK, "in use by the running DataNode")
	expect.OK(t, lock.Release())
}

func TestPorts(t *testing.T) {
	unseen := []listener{{netip.MustParseAddrPort("[::]:2000"), "no inode"}}
	for _, tc := range []struct {
		p       portCheck
		address string
		status  Status
		part    string
	}{
		{portCheck{}, "127.0.0.1:1004", OK, "is free"},
		{portCheck{firstOpen: 1024}, "127.0.0.1:1004", Error, "privileged"},
		{portCheck{earlier: []netip.AddrPort{netip.MustParseAddrPort("0.0.0.0:2000")}}, "127.0.0.1:2000", Error, "another of the node's"},
		{portCheck{earlier: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.2:2000")}}, "127.0.0.1:2000", OK, "is free"},
		{portCheck{listeners: unseen}, "127.0.0.1:2000", Error, "another user's"},
		{portCheck{listeners: unseen, heldVolumes: []string{"/a"}}, "127.0.0.1:2000", Warning, "probably the running DataNode"},
	} {
		tc.p.Check = NewReport().Check("")
		tc.p.check(t.Context(), "key", tc.address)
		wantOnly(t, tc.p.report, tc.status, tc.part)
	}
}

func TestLimits(t *testing.T) {
	const all = math.MaxInt64
	cfg := configured(t, "dfs.datanode.max.locked.memory=1g")
	for _, tc := range []struct {
		has    allowance
		status Status
		part   string
	}{
		{allowance{24576, all, 1 << 30, 256}, OK, "locked memory: 1.00 GiB"},
		{allowance{1024, all, all, all}, Warning, "may need 24576"},
		{allowance{all, 50, all, all}, Warning, "50 threads"},
		{allowance{all, all, 8 << 20, all}, Error, "only 8.00 MiB"},
		{allowance{all, all, all, 128}, Warning, "from 256 to 128"},
	} {
		r := NewReport()
		r.limits(cfg, tc.has)
		wantOnly(t, r, tc.status, tc.part)
	}
}

func TestMetricsSink(t *testing.T) {
	for text, status := range map[string]Status{"*.sink.file.class=a.B\n#datanode.sink.file.filename=x": OK, "\ndatanode.sink.ganglia.servers=x": Warning} {
		source := config.Source{Dir: makeVolume(t, tree{"hadoop-metrics2.properties": text}), Overrides: []config.Override{{Key: config.KeyDefaultFS, Value: "hdfs://nn"}}}
		r := NewReport()
		r.Configuration(source)
		wantOnly(t, r, status, source.Dir)
	}
}

func TestKernel(t *testing.T) {
	for release, status := range map[string]Status{"3.10.0-1160.el7.x86_64": Error, "3.17.0": OK, "4.2-rc1": OK} {
		r := NewReport()
		r.Check("").kernel(release)
		wantOnly(t, r, status, release)
	}
}
