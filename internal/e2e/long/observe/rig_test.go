package observe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"sync"
	"testing"
	"time"

	fusefs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics/promtest"
	"ringnode/internal/tracing/tracingtest"
)

// rig is a cluster of a Java DataNode and two ringnodes.
type rig struct {
	*cluster.Cluster
	plain     *cluster.Node // Four volumes and a cache.
	watched   *cluster.Node // Logs in JSON, and traces every request.
	java      *cluster.Node
	collector *tracingtest.Collector
	disk      *gatedDisk // The watched node's only volume. Nil unless we are root.
}

func startRig(t *testing.T) *rig {
	r := &rig{collector: tracingtest.Start(t)}
	watched := cluster.Conf{"ringnode.log.format": "json", "ringnode.tracing.endpoint": r.collector.URL, "ringnode.tracing.ratio": "1"}
	if os.Geteuid() == 0 {
		r.disk = mountGatedDisk(t)
		watched["dfs.datanode.data.dir"] = r.disk.dir
	}
	r.Cluster = clustertest.Start(t, cluster.Options{
		Conf: cluster.Conf{"dfs.namenode.path.based.cache.refresh.interval.ms": "500"},
		Nodes: []cluster.NodeOptions{
			{Volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk, hdfs.Disk, hdfs.Disk}, Conf: cluster.Conf{"dfs.datanode.max.locked.memory": "4m"}},
			{Conf: watched},
			{Make: cluster.Java},
		},
	})
	r.plain, r.watched, r.java = r.Node(0), r.Node(1), r.Node(2)
	return r
}

func (r *rig) dial(t *testing.T) *client.Client {
	t.Helper()
	fs, err := client.Dial(t.Context(), client.Options{NameNodes: []string{r.NameNode.Addr}})
	expect.OK(t, err)
	t.Cleanup(fs.Close)
	return fs
}

// write makes a file of zeros, through a pipeline that a node heads.
func write(ctx context.Context, fs *client.Client, head *cluster.Node, path string, size, replicas int) error {
	w, err := fs.Create(ctx, path, client.CreateOptions{Replication: replicas, DataNode: head.Addr, FullPipeline: true, Parents: true})
	if err != nil {
		return err
	}
	_, err = w.Write(make([]byte, size))
	return errors.Join(err, w.Close())
}

var web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// get takes any header as its name and its value.
func get(ctx context.Context, node *cluster.Node, path string, header ...string) (status int, body string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+node.HTTPAddr+path, nil)
	if err != nil {
		return 0, "", err
	}
	if len(header) > 0 {
		request.Header.Set(header[0], header[1])
	}
	reply, err := web.Do(request)
	if err != nil {
		return 0, "", err
	}
	text, err := io.ReadAll(reply.Body)
	return reply.StatusCode, string(text), errors.Join(err, reply.Body.Close())
}

func (r *rig) await(t *testing.T, what string, holds func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	expect.OK(t, r.WaitFor(ctx, what, holds))
}

func (r *rig) awaitStatus(t *testing.T, node *cluster.Node, path string, want int) {
	t.Helper()
	r.await(t, fmt.Sprint(path, " to answer ", want), func(ctx context.Context) error {
		status, body, err := get(ctx, node, path)
		if err == nil && status != want {
			err = fmt.Errorf("%d: %s", status, body)
		}
		return err
	})
}

func scrape(t *testing.T, node *cluster.Node) promtest.Scrape {
	t.Helper()
	_, body, err := get(t.Context(), node, "/metrics")
	expect.OK(t, err)
	return promtest.Parse(t, body)
}

// awaitMetric waits for some samples to add up to at least a value, and gives their sum.
func (r *rig) awaitMetric(t *testing.T, node *cluster.Node, least float64, name string, labels ...string) (sum float64) {
	t.Helper()
	r.await(t, fmt.Sprint(name, labels, " to reach ", least), func(context.Context) error {
		if sum = scrape(t, node).Sum(name, labels...); sum < least {
			return fmt.Errorf("it is %v", sum)
		}
		return nil
	})
	return sum
}

func (r *rig) awaitLog(t *testing.T, node *cluster.Node, pattern string) {
	t.Helper()
	line := regexp.MustCompile(pattern)
	r.await(t, "the line "+pattern, func(context.Context) error {
		if !line.MatchString(node.Log()) {
			return errors.New("not yet")
		}
		return nil
	})
}

// gatedDisk holds up writes while its gate is locked.
type gatedDisk struct {
	fuse.RawFileSystem
	dir  string
	gate sync.RWMutex
}

func (d *gatedDisk) Writev(cancel <-chan struct{}, in *fuse.WriteIn, data [][]byte) (uint32, fuse.Status) {
	d.gate.RLock()
	defer d.gate.RUnlock()
	return d.RawFileSystem.Writev(cancel, in, data)
}

func mountGatedDisk(t *testing.T) *gatedDisk {
	t.Helper()
	root, err := fusefs.NewLoopbackRoot(t.TempDir())
	expect.OK(t, err)
	mountPoint := t.TempDir()
	disk := &gatedDisk{RawFileSystem: fusefs.NewNodeFS(root, &fusefs.Options{}), dir: mountPoint + "/data"}
	server, err := fuse.NewServer(disk, mountPoint, &fuse.MountOptions{DirectMount: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH})
	expect.OK(t, err)
	go server.Serve()
	expect.OK(t, server.WaitMount())
	t.Cleanup(func() { expect.OK(t, server.Unmount()) })
	return disk
}
