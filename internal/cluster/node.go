package cluster

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"ringnode/internal/hdfs"
)

// Make is an implementation of the DataNode.
type Make int32

// The two makes.
const (
	Ringnode Make = iota
	Java
)

func (m Make) String() string {
	if m == Java {
		return "Java"
	}
	return "ringnode"
}

// NodeOptions describe a DataNode.
type NodeOptions struct {
	Make    Make
	Volumes []hdfs.StorageType // By default one of type DISK.
	Conf    Conf               // Wins over the cluster's.
	Env     []string           // More environment variables, as NAME=value.
}

// Nodes returns options for one plain node of each of makes.
func Nodes(makes ...Make) []NodeOptions {
	nodes := make([]NodeOptions, len(makes))
	for i, m := range makes {
		nodes[i].Make = m
	}
	return nodes
}

// Node is a DataNode's directories and ports, and the process that serves them, if any.
type Node struct {
	*daemon
	Addr, IPCAddr, HTTPAddr string
	HTTPSAddr               string   // Served only if dfs.http.policy says so.
	Volumes                 []string // The data directories.
	ConfDir                 string
	Conf                    Conf     // Written to ConfDir at each start, and may be changed between starts.
	Args                    []string // Follow "datanode" at each start, such as "-rollback".
	Wrapper                 []string // A command that execs a ringnode's, such as setpriv and its options.

	cluster *Cluster
	env     []string
	make    atomic.Int32
}

// AddNode starts one more DataNode, and waits until the NameNode has its block report.
func (c *Cluster) AddNode(ctx context.Context, options NodeOptions) (*Node, error) {
	node, err := c.NewNode(options)
	if err != nil {
		return nil, err
	}
	return node, node.Start(ctx, options.Make)
}

// NewNode gives a DataNode its directories and ports, and does not start it.
func (c *Cluster) NewNode(options NodeOptions) (*Node, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	name := fmt.Sprintf("datanode%d", len(c.nodes))
	n := &Node{daemon: c.newDaemon(name), ConfDir: filepath.Join(c.Dir, name, "conf"), cluster: c, env: options.Env}
	n.make.Store(int32(options.Make))
	if err := c.ports.reserve(&n.Addr, &n.IPCAddr, &n.HTTPAddr, &n.HTTPSAddr); err != nil {
		return nil, err
	}
	types := options.Volumes
	if len(types) == 0 {
		types = []hdfs.StorageType{hdfs.Disk}
	}
	var locations []string
	for i, storageType := range types {
		dir := filepath.Join(c.Dir, name, fmt.Sprintf("volume%d", i))
		n.Volumes = append(n.Volumes, dir)
		locations = append(locations, fmt.Sprintf("[%v]%s", storageType, dir))
	}
	n.Conf = engineConf().With(c.conf, Conf{
		"dfs.datanode.data.dir":      strings.Join(locations, ","),
		"dfs.datanode.hostname":      "localhost",
		"dfs.datanode.address":       n.Addr,
		"dfs.datanode.ipc.address":   n.IPCAddr,
		"dfs.datanode.http.address":  n.HTTPAddr,
		"dfs.datanode.https.address": n.HTTPSAddr,
	}, c.httpsConf(), options.Conf)
	c.nodes = append(c.nodes, n)
	return n, nil
}

// engineConf puts every ringnode on the engine that RINGNODE_TEST_ENGINE names, unless its test has chosen one.
func engineConf() Conf {
	if engine := os.Getenv("RINGNODE_TEST_ENGINE"); engine != "" {
		return Conf{"ringnode.engine": engine}
	}
	return nil
}

// Make returns the make that runs on the node, or last did.
func (n *Node) Make() Make { return Make(n.make.Load()) }

// WriteConf puts Conf in ConfDir, where a running node can be told to read it.
func (n *Node) WriteConf() error { return n.Conf.write(n.ConfDir) }

// Launch starts a DataNode process and does not wait for it.
func (n *Node) Launch(m Make) error {
	if err := n.WriteConf(); err != nil {
		return err
	}
	cmd, err := n.command(m)
	if err != nil {
		return err
	}
	cmd.Args = append(cmd.Args, n.Args...)
	cmd.Env = append(cmd.Environ(), n.env...)
	if err := n.launch(cmd); err != nil {
		return err
	}
	n.make.Store(int32(m))
	return nil
}

func (n *Node) command(m Make) (*exec.Cmd, error) {
	if m == Java {
		jvm := n.cluster.JVM()
		jvm.ConfDir = n.ConfDir
		return jvm.HDFS(context.Background(), "datanode")
	}
	binary, err := n.cluster.binary()
	if err != nil {
		return nil, err
	}
	words := slices.Concat(n.Wrapper, []string{binary, "--config", n.ConfDir, "datanode"})
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Env = append(os.Environ(), n.cluster.JVM().Env...)
	return cmd, nil
}

// Start starts a DataNode process, and waits until the NameNode has its block report.
func (n *Node) Start(ctx context.Context, m Make) error {
	if err := n.Launch(m); err != nil {
		return err
	}
	_, err := n.WaitReported(ctx)
	return err
}

// Restart stops the node in order, if it is running, and starts it as the given make.
func (n *Node) Restart(ctx context.Context, m Make) error {
	if n.Running() {
		if err := n.Stop(); err != nil {
			return err
		}
	}
	return n.Start(ctx, m)
}

// Bean decodes the first of the node's JMX beans that matches a name or pattern into value.
func (n *Node) Bean(ctx context.Context, name string, value any) error {
	if n.Conf[keyHTTPPolicy] == httpsOnly {
		return fetchBean(ctx, n.cluster.HTTPClient(), "https", n.HTTPSAddr, name, value)
	}
	return getBean(ctx, n.HTTPAddr, name, value)
}

// ReplicaFiles returns the block file and the meta file of the node's finalized or unfinished replica of a block.
// The error is [os.ErrNotExist] if there is none.
func (n *Node) ReplicaFiles(blockID int64) (data, meta string, err error) {
	finalized := fmt.Sprintf("finalized/subdir%d/subdir%d", blockID>>16&31, blockID>>8&31)
	name := fmt.Sprintf("blk_%d", blockID)
	for _, volume := range n.Volumes {
		for _, dir := range []string{"rbw", finalized} {
			metas, err := filepath.Glob(filepath.Join(volume, "current", "BP-*", "current", dir, name+"_*.meta"))
			if err != nil {
				return "", "", err
			}
			if len(metas) > 0 {
				return filepath.Join(filepath.Dir(metas[0]), name), metas[0], nil
			}
		}
	}
	return "", "", fmt.Errorf("replica of %s on %s: %w", name, n.name, os.ErrNotExist)
}
