package reconfig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	fusefs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

func TestReconfiguration(t *testing.T) {
	slowDir := t.TempDir() // Before the cluster, so that it is unmounted after.
	canMount := os.Geteuid() == 0
	if canMount {
		mountSlowDisk(t, slowDir)
	}
	c := clustertest.Start(t, cluster.Options{
		Nodes: []cluster.NodeOptions{{Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk}}, {}, {}, {}},
		Conf:  cluster.Conf{"dfs.datanode.outliers.report.interval": "2s"},
	})
	head, throttled := c.Node(0), c.Node(3)

	// A NameNode listens only if it has these keys too, and the DataNodes have started without them.
	c.NameNode.Conf = c.NameNode.Conf.With(cluster.Conf{
		"dfs.datanode.peer.stats.enabled": "true", "dfs.datanode.fileio.profiling.sampling.percentage": "100",
	})
	expect.OK(t, c.NameNode.Restart(t.Context()))

	t.Run("the keys are the Java DataNode's", func(t *testing.T) {
		java, err := c.AddNode(t.Context(), cluster.NodeOptions{Make: cluster.Java})
		expect.OK(t, err)
		keysOf := func(n *cluster.Node) string {
			_, keys, _ := strings.Cut(clustertest.HDFS(t, c, "dfsadmin", "-reconfig", "datanode", n.IPCAddr, "properties"), "\n")
			return keys
		}
		ours, theirs := keysOf(head), keysOf(java)
		for key := range strings.Lines(theirs) { // Older releases have fewer.
			if !strings.Contains(ours, key) {
				t.Errorf("ringnode lacks %s", key)
			}
		}
		if n := strings.Count(ours, "\n"); n != 25 || theirs == "" {
			t.Errorf("ringnode has %d keys, and Java has %q", n, theirs)
		}
	})

	t.Run("a bad value fails alone", func(t *testing.T) {
		status := reconfigure(t, c, throttled, cluster.Conf{
			"dfs.datanode.data.write.bandwidthPerSec": "4m", "dfs.datanode.balance.max.concurrent.moves": "none",
		})
		for _, want := range []string{
			"SUCCESS: Changed property dfs.datanode.data.write.bandwidthPerSec",
			"FAILED: Change property dfs.datanode.balance.max.concurrent.moves", "want a whole number",
		} {
			if !strings.Contains(status, want) {
				t.Errorf("no %q in\n%s", want, status)
			}
		}
	})

	t.Run("full reports follow a new interval", func(t *testing.T) {
		reconfigure(t, c, c.Node(1), cluster.Conf{"dfs.blockreport.intervalMsec": "1000"})
		expect.OK(t, c.WaitFor(t.Context(), "six full reports", func(ctx context.Context) error {
			var activity struct{ BlockReportsNumOps int }
			if err := c.Node(1).Bean(ctx, "Hadoop:service=DataNode,name=DataNodeActivity-*", &activity); err != nil || activity.BlockReportsNumOps >= 6 {
				return err
			}
			return fmt.Errorf("%d so far", activity.BlockReportsNumOps)
		}))
	})

	t.Run("the NameNode hears of a slow peer", func(t *testing.T) {
		reconfigure(t, c, head, cluster.Conf{
			"dfs.datanode.peer.stats.enabled": "true", "dfs.datanode.min.outlier.detection.nodes": "3",
			"dfs.datanode.peer.metrics.min.outlier.detection.samples": "5", "dfs.datanode.slowpeer.low.threshold.ms": "1",
		})
		writeUntilReported(t, c, "/peer", 32<<20, 2, "SlowPeersReport", throttled.HTTPAddr)
	})

	t.Run("the NameNode hears of a slow disk", func(t *testing.T) {
		if !canMount {
			t.Skip("mounting a disk takes root")
		}
		reconfigure(t, c, head, cluster.Conf{
			"dfs.datanode.data.dir": strings.Join(append(head.Volumes, slowDir+"/data"), ","),

			"dfs.datanode.fileio.profiling.sampling.percentage": "100", "dfs.datanode.min.outlier.detection.disks": "3",
		})
		writeUntilReported(t, c, "/disk", 1000, 1, "SlowDisksReport", slowDir)
	})
}

// reconfigure changes a running node's files, and returns dfsadmin's account of the outcome.
func reconfigure(t *testing.T, c *cluster.Cluster, node *cluster.Node, changes cluster.Conf) (status string) {
	t.Helper()
	node.Conf = node.Conf.With(changes)
	expect.OK(t, node.WriteConf())
	clustertest.HDFS(t, c, "dfsadmin", "-reconfig", "datanode", node.IPCAddr, "start")
	expect.OK(t, c.WaitFor(t.Context(), "the reconfiguration to end", func(ctx context.Context) (err error) {
		if status, err = c.HDFS(ctx, "dfsadmin", "-reconfig", "datanode", node.IPCAddr, "status"); err == nil && !strings.Contains(status, "finished at") {
			err = errors.New(status)
		}
		return err
	}))
	return status
}

// writeUntilReported writes files through the first node until one of the NameNode's reports names a culprit.
func writeUntilReported(t *testing.T, c *cluster.Cluster, path string, size, replicas int, report, culprit string) {
	t.Helper()
	fs, err := client.Dial(t.Context(), client.Options{NameNodes: []string{c.NameNode.Addr}})
	expect.OK(t, err)
	defer fs.Close()
	expect.OK(t, c.WaitFor(t.Context(), report+" to name "+culprit, func(ctx context.Context) error {
		expect.OK(t, fs.RemoveAll(ctx, path))
		w, err := fs.Create(ctx, path, client.CreateOptions{Replication: replicas, DataNode: c.Node(0).Addr})
		expect.OK(t, err)
		_, err = w.Write(make([]byte, size))
		expect.OK(t, errors.Join(err, w.Close()))

		var status map[string]any
		expect.OK(t, c.NameNode.Bean(ctx, "Hadoop:service=NameNode,name=NameNodeStatus", &status))
		if text := fmt.Sprint(status[report]); !strings.Contains(text, culprit) {
			var info struct{ SendPacketDownstreamAvgInfo, SlowDisks string }
			expect.OK(t, c.Node(0).Bean(ctx, "Hadoop:service=DataNode,name=DataNodeInfo", &info))
			t.Logf("the DataNode has %+v", info)
			return errors.New(text)
		}
		return nil
	}))
}

// slowDisk takes its time over making a file.
type slowDisk struct{ fuse.RawFileSystem }

func (d slowDisk) Create(cancel <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	time.Sleep(200 * time.Millisecond)
	return d.RawFileSystem.Create(cancel, in, name, out)
}

func mountSlowDisk(t *testing.T, dir string) {
	t.Helper()
	root, err := fusefs.NewLoopbackRoot(t.TempDir())
	expect.OK(t, err)
	server, err := fuse.NewServer(slowDisk{fusefs.NewNodeFS(root, &fusefs.Options{})}, dir, &fuse.MountOptions{DirectMount: true})
	expect.OK(t, err)
	go server.Serve()
	expect.OK(t, server.WaitMount())
	t.Cleanup(func() { expect.OK(t, server.Unmount()) })
}
