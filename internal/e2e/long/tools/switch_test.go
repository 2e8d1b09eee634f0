package tools

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/doctor"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/ptytest"
	"ringnode/internal/top"
	"ringnode/internal/verify"
)

const (
	blockSize = 1 << 20
	finalized = 6
	fileSize  = finalized*blockSize - 12345
)

// TestAroundASwitch follows one node from Java, through a crash, to ringnode.
func TestAroundASwitch(t *testing.T) {
	c := clustertest.Start(t, cluster.Options{
		Conf:  cluster.Conf{"dfs.replication": "1", "dfs.blocksize": fmt.Sprint(blockSize), "dfs.datanode.scan.period.hours": "-1", "dfs.datanode.handler.count": "4"},
		Nodes: []cluster.NodeOptions{{Make: cluster.Java, Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk}}},
	})
	o := operator{c: c, node: c.Node(0)}
	local, content := filepath.Join(t.TempDir(), "file"), make([]byte, fileSize)
	_, _ = rand.Read(content) // It never fails.
	expect.OK(t, os.WriteFile(local, content, 0o600))
	clustertest.HDFS(t, c, "dfs", "-put", local, "/file")

	t.Run("doctor beside Java", o.testDoctorBesideJava)
	t.Run("doctor on a new host", o.testDoctorOnNewHost)
	t.Run("top on Java", func(t *testing.T) { wantParts(t, o.run(t, 1, "top"), "A Java DataNode has none") })
	t.Run("Java crashes in a write", o.crashInAWrite)
	t.Run("verify", o.testVerify)
	expect.OK(t, o.node.Restart(t.Context(), cluster.Ringnode))
	t.Run("doctor beside ringnode", func(t *testing.T) {
		o.wantFindings(t, doctor.OK, map[string]int{"held by the running DataNode": 3, "in use by the running DataNode": 2})
	})
	t.Run("under load", o.testUnderLoad)
}

func (o operator) testDoctorBesideJava(t *testing.T) {
	o.unchangedBy(t, func() {
		wantParts(t, o.run(t, 0, "doctor"), "ringnode can start here: 0 errors")
		report := o.wantFindings(t, doctor.OK, map[string]int{
			"held by the running DataNode": 3, `"java"`: 3, "in use by the running DataNode": 2, "layout -57": 2, "cluster CID-": 3, ", active,": 1, " engine": 1,
		}, "-Dringnode.engine=epoll")
		if len(report.IgnoredKeys) == 0 || report.IgnoredKeys[0].Key != "dfs.datanode.handler.count" {
			t.Errorf("ignored keys: %+v", report.IgnoredKeys)
		}
		o.wantFindings(t, doctor.Error, map[string]int{"too old": 1}, "-Ddfs.datanode.min.supported.namenode.version=9.0")
		o.wantFindings(t, doctor.Error, map[string]int{"is held by process": 1}, "-Ddfs.datanode.address="+o.c.NameNode.Addr)
	})
}

func (o operator) testDoctorOnNewHost(t *testing.T) {
	version, err := os.ReadFile(o.node.Volumes[0] + "/current/VERSION")
	expect.OK(t, err)
	o.node, err = o.c.NewNode(cluster.NodeOptions{})
	expect.OK(t, err)
	expect.OK(t, o.node.WriteConf())
	o.unchangedBy(t, func() { o.wantFindings(t, doctor.Warning, map[string]int{"does not exist": 1}) })
	var bean struct{ LiveNodes, DeadNodes string }
	expect.OK(t, o.c.NameNode.Bean(t.Context(), "Hadoop:service=NameNode,name=NameNodeInfo", &bean))
	if known := bean.LiveNodes + bean.DeadNodes; strings.Contains(known, o.node.Addr) || !strings.Contains(known, o.c.Node(0).Addr) {
		t.Errorf("the NameNode knows %s", known)
	}

	expect.OK(t, os.MkdirAll(o.node.Volumes[0]+"/current", 0o700))
	expect.OK(t, os.WriteFile(o.node.Volumes[0]+"/current/VERSION", []byte(strings.Replace(string(version), "CID-", "CID-other-", 1)), 0o600))
	o.wantFindings(t, doctor.Error, map[string]int{"incompatible clusterIDs": 1})
}

func (o operator) crashInAWrite(t *testing.T) {
	o.start(t, "bench", "hflush", "--clients", "1", "--rate", "200", "--duration", "5m", "--block-size", "128m")
	expect.OK(t, o.c.WaitFor(t.Context(), "a replica to grow", func(context.Context) error {
		metas, _ := filepath.Glob(filepath.Dir(o.node.Volumes[0]) + "/volume*/current/BP-*/current/rbw/*.meta")
		for _, meta := range metas {
			if info, err := os.Stat(meta); err == nil && info.Size() > 100 {
				return nil
			}
		}
		return errors.New("none has")
	}))
	clustertest.Eventually(t, o.c, "the deletion of the block with which bench has tried its directory", func() error {
		files, _ := filepath.Glob(filepath.Dir(o.node.Volumes[0]) + "/volume*/current/BP-*/current/finalized/*/*/blk_*")
		if len(files) != 2*finalized {
			return fmt.Errorf("the finalized files are %v", files)
		}
		return nil
	})
	if sum := o.verify(t, 0); sum.Good != finalized || sum.Changing != 1 || !sum.InUse {
		t.Errorf("beside Java: %+v", sum)
	}
	expect.OK(t, o.node.Kill())
}

// verify adds up the volumes.
func (o operator) verify(t *testing.T, status int) (sum verify.Volume) {
	t.Helper()
	var report verify.Report
	o.decode(t, &report, status, "verify")
	for _, v := range report.Volumes {
		sum.Good, sum.Bytes, sum.Unfinished, sum.Changing = sum.Good+v.Good, sum.Bytes+v.Bytes, sum.Unfinished+v.Unfinished, sum.Changing+v.Changing
		sum.InUse, sum.Faults = v.InUse, append(sum.Faults, v.Faults...)
	}
	return sum
}

func (o operator) testVerify(t *testing.T) {
	o.unchangedBy(t, func() {
		if sum := o.verify(t, 0); sum.Good != finalized+1 || sum.Unfinished != 1 || sum.Bytes <= fileSize || sum.InUse {
			t.Errorf("after the crash: %+v", sum)
		}
	})

	located, err := o.c.Blocks(t.Context(), "/file")
	expect.OK(t, err)
	want := map[string]verify.Kind{}
	for i, kind := range []verify.Kind{verify.Checksum, verify.MissingMeta, verify.ShortMeta, verify.OrphanMeta, verify.WrongDirectory} {
		block, meta, err := o.node.ReplicaFiles(located[i].ID)
		expect.OK(t, err)
		want[filepath.Base(block)] = kind
		damage(t, kind, block, meta)
	}
	o.unchangedBy(t, func() {
		sum, got := o.verify(t, 2), map[string]verify.Kind{}
		for _, f := range sum.Faults {
			if got[f.Block] = f.Kind; f.Kind == verify.Checksum && *f.Offset != rotAt/512*512 {
				t.Errorf("the offset is %d", *f.Offset)
			}
		}
		if !maps.Equal(got, want) || sum.Good != finalized+1-len(want) {
			t.Errorf("got %v and %d good, want %v", got, sum.Good, want)
		}
		wantParts(t, o.run(t, 2, "verify"), slices.Collect(maps.Keys(want))...)
	})
	wantParts(t, o.run(t, 1, "verify", o.c.NameNode.NameDir()), "layoutVersion")
}

const rotAt = 700_001

// damage undoes itself at the end of the test.
func damage(t *testing.T, kind verify.Kind, block, meta string) {
	data, dataErr := os.ReadFile(block)
	sums, sumsErr := os.ReadFile(meta)
	expect.OK(t, errors.Join(dataErr, sumsErr))
	t.Cleanup(func() { expect.OK(t, errors.Join(os.WriteFile(block, data, 0o600), os.WriteFile(meta, sums, 0o600))) })
	switch kind {
	case verify.Checksum:
		rotten := slices.Clone(data)
		rotten[rotAt] ^= 1
		expect.OK(t, os.WriteFile(block, rotten, 0o600))
	case verify.MissingMeta:
		expect.OK(t, os.Remove(meta))
	case verify.ShortMeta:
		expect.OK(t, os.Truncate(meta, 1000))
	case verify.OrphanMeta:
		expect.OK(t, os.Remove(block))
	default:
		wrong := filepath.Dir(block) + "/../subdir31/"
		expect.OK(t, os.Mkdir(wrong, 0o700))
		t.Cleanup(func() { expect.OK(t, os.RemoveAll(wrong)) })
		expect.OK(t, errors.Join(os.Rename(block, wrong+filepath.Base(block)), os.Rename(meta, wrong+filepath.Base(meta))))
	}
}

func (o operator) testUnderLoad(t *testing.T) {
	o.start(t, "bench", "pread", "--rate", "300", "--duration", "5m", "--files", "1", "--file-size", "2m")
	o.start(t, "bench", "create", "--rate", "30", "--duration", "5m")
	expect.OK(t, o.c.WaitFor(t.Context(), "top to show the load", func(context.Context) error {
		var s top.Sample
		out, err := o.command(t, "top", "--json", "--once", o.node.HTTPAddr).Output()
		if err := errors.Join(err, json.Unmarshal(out, &s)); err != nil {
			return err
		}
		busy := func(t top.Traffic) bool {
			return t.BytesPerSecond > 0 && t.RequestsPerSecond > 0 && t.Latency != nil && t.Latency.P50 > 0
		}
		if !busy(s.Reads) || !busy(s.Writes) || s.Engine == "" || s.Connections == 0 || len(s.Volumes) != 2 ||
			!slices.ContainsFunc(s.Volumes, func(v top.Volume) bool {
				return v.WrittenBytesPerSecond > 0 && v.MeanIOMicros != nil && v.UsedBytes > 0
			}) ||
			!slices.ContainsFunc(s.Clients, func(c top.Consumer) bool { return strings.HasPrefix(c.Name, "DFSClient") && c.ReadBytesPerSecond > 0 }) {
			return fmt.Errorf("it shows %s", out)
		}
		return nil
	}))
	if stream := o.run(t, 0, "top", "--json", "--count", "2"); strings.Count(stream, "\n") != 2 {
		t.Errorf("got %s, want two lines", stream)
	}
	for range 10 {
		if sum := o.verify(t, 0); sum.Good <= finalized {
			t.Errorf("verify under load: %+v", sum)
		}
	}

	terminal := ptytest.Open(t)
	o.env = []string{"TERM=xterm"}
	live := o.command(t, "top")
	live.Stdout, live.Stderr = terminal.Device, terminal.Device
	expect.OK(t, live.Start())
	const nextFrame = "\x1b[H"
	terminal.ReadThrough(nextFrame)
	terminal.ReadThrough(nextFrame)
	frame := terminal.ReadThrough(nextFrame)
	t.Log("\n" + frame)
	wantParts(t, frame, "localhost:", "reads", "P99", "volume1", " at 127.0.0.1", "█")
	if strings.Contains(frame, " 0.00 µs") {
		t.Error("something took no time")
	}
	terminal.Type("q")
	terminal.ReadThrough("\x1b[?1049l")
	expect.OK(t, live.Wait())
}
