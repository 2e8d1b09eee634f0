package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"ringnode/internal/cluster"
	"ringnode/internal/hadoop"
)

// site is a way to configure both clusters, with the rows that need it.
type site struct {
	conf      cluster.Conf // For the NameNode, the DataNodes and the client.
	nodes     int
	prepare   func(*side, context.Context) error // Writes what the rows need.
	watched   bool                               // See [side.watch].
	epoll     bool                               // A third cluster runs the rows on ringnode's second engine.
	workloads []workload
}

var sites = []site{
	{nodes: 3, prepare: (*side).writeReadData, epoll: true, workloads: workloads},
	{
		conf: cluster.Conf{"dfs.datanode.directoryscan.interval": "10"}, nodes: 3, prepare: (*side).startScans, watched: true,
		workloads: variants("watched", "scanned and scraped", "read", "pread64", "write3", "hflush"),
	},
	{
		conf: cluster.Conf{"dfs.block.access.token.enable": "true"}, nodes: 3, prepare: (*side).writeReadData,
		workloads: variants("token", "block tokens", "pread64", "pread1", "small"),
	},
	{
		conf: cluster.Conf{
			"dfs.block.access.token.enable": "true", "dfs.encrypt.data.transfer": "true",
			"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
		},
		nodes: 3, prepare: (*side).writeReadData, workloads: variants("aes", "encrypted", "read", "write1", "write3"),
	},
	{
		conf: cluster.Conf{
			"dfs.client.read.shortcircuit": "true", "dfs.domain.socket.path": socketPath,
			"dfs.datanode.max.locked.memory":                    strconv.Itoa(cachedBytes),
			"dfs.namenode.fs-limits.min-block-size":             "0",
			"dfs.namenode.path.based.cache.refresh.interval.ms": "1000", "dfs.cachereport.intervalMsec": "1000",
		},
		nodes: 1, prepare: (*side).writeLocalData,
		workloads: []workload{
			{name: "open", title: "opening a block by short circuit", kind: "local-open-once", clients: 1, dir: blocksDir, unit: unit{"open", 1}, pause: fileCacheTime, moreRounds: true},
			{name: "reopen", title: "the same, of a block that was just open", kind: "local-open", clients: 1, dir: blocksDir, unit: unit{"open", 1}},
			{name: "cached", title: "4 KiB reads of a cached block, under churn", kind: "pread", clients: 1, files: 1, fileBytes: cachedBytes, dir: cachedDir, unit: perRead, churn: true},
		},
	},
	{
		conf: cluster.Conf{"dfs.blocksize": strconv.Itoa(stripedBlockBytes)}, nodes: 6, prepare: (*side).writeStripedData,
		workloads: []workload{
			{name: "rebuild", title: "rebuilding RS-3-2 blocks", kind: "rebuild", clients: stripedFiles, fileBytes: 3 * stripedBlockBytes, dir: stripedDir, unit: unit{"GiB", 1 << 30 / stripedBlockBytes}, warmUpScale: 2},
		},
	},
}

// variants gives some of the plain rows under other names.
func variants(prefix, title string, names ...string) (rows []workload) {
	for _, w := range workloads {
		if slices.Contains(names, w.name) {
			w.name, w.title, w.moreRounds = prefix+"-"+w.name, title+": "+w.title, false
			rows = append(rows, w)
		}
	}
	return rows
}

const (
	blocksDir = "/blocks"
	cachedDir = "/cached"
	// cachedBytes fits under the usual ulimit -l of 8 MiB.
	cachedBytes = 4 << 20

	stripedDir        = "/striped"
	stripedFiles      = 4
	stripedBlockBytes = 64 << 20
)

// socketPath must be short, and under no directory that others may write to.
var socketPath = func() string {
	cache, _ := hadoop.CacheDir() // Its failure is reported with the options.
	return filepath.Join(cache, fmt.Sprintf("bench-%d._PORT", os.Getpid()))
}()

// removeSockets removes those that the nodes have left.
func removeSockets() (err error) {
	sockets, err := filepath.Glob(strings.Replace(socketPath, "_PORT", "*", 1))
	for _, path := range sockets {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}

func (s *side) writeReadData(ctx context.Context) error {
	if _, err := s.driver.run(s.URI(), readDir, readData, 0); err != nil {
		return err
	}
	s.keptBlocks = readData.clients * readData.replicas
	return s.waitForBlocks(ctx)
}

func (s *side) writeLocalData(ctx context.Context) error {
	const blocks = 1000
	for dir, w := range map[string]workload{
		blocksDir: {kind: "small-blocks", clients: 1, replicas: 1, files: blocks},
		cachedDir: {kind: "stream-write", clients: 1, replicas: 1, files: 1, fileBytes: cachedBytes},
	} {
		if _, err := s.driver.run(s.URI(), dir, w, 0); err != nil {
			return err
		}
	}
	s.keptBlocks = blocks + 1
	for _, command := range [][]string{{"cacheadmin", "-addPool", "bench"}, {"cacheadmin", "-addDirective", "-path", cachedDir, "-pool", "bench"}} {
		if _, err := s.HDFS(ctx, command...); err != nil {
			return err
		}
	}
	return s.WaitFor(ctx, "the block to be cached", func(ctx context.Context) error {
		var dataset struct{ NumBlocksCached int }
		if err := s.Node(0).Bean(ctx, "Hadoop:service=DataNode,name=FSDatasetState", &dataset); err != nil || dataset.NumBlocksCached == 1 {
			return err
		}
		return fmt.Errorf("%d blocks are cached", dataset.NumBlocksCached)
	})
}

func (s *side) writeStripedData(ctx context.Context) error {
	const policy, width = "RS-3-2-1024k", 5
	for _, command := range [][]string{
		{"ec", "-enablePolicy", "-policy", policy}, {"dfs", "-mkdir", stripedDir}, {"ec", "-setPolicy", "-path", stripedDir, "-policy", policy},
	} {
		if _, err := s.HDFS(ctx, command...); err != nil {
			return err
		}
	}
	files := workload{kind: "stream-write", clients: stripedFiles, replicas: 1, files: 1, fileBytes: 3 * stripedBlockBytes}
	if _, err := s.driver.run(s.URI(), stripedDir, files, 0); err != nil {
		return err
	}
	s.keptBlocks = stripedFiles * width
	return s.waitForBlocks(ctx)
}
