// Package cluster runs a real HDFS cluster on loopback: Apache's NameNodes, and DataNodes of either make.
//
// Every daemon is a process of its own, which dies with this one. A node keeps its directories and ports for the life
// of the cluster, whichever make runs on them. Tests start with package clustertest.
package cluster

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"ringnode/internal/hadoop"
)

// Options describe a cluster.
type Options struct {
	Nodes []NodeOptions // See [Nodes].
	Conf  Conf          // For the NameNode, the DataNodes and clients.

	// Nameservices, if there are any, replace the one unnamed NameNode. The first is the default file system.
	Nameservices []Nameservice

	Kerberos *Kerberos // Nil is simple authentication.

	// Stock keeps the defaults of Hadoop and the JVM, as a benchmark must. Otherwise heartbeats and repairs come
	// every second, blocks may be tiny, and JVMs are tuned to start quickly.
	Stock bool

	Binary  string // The ringnode to run. By default $RINGNODE, or else one is built.
	Race    bool   // Build it with the race detector.
	TempDir string // Where to make the cluster's folder. By default the system's place for such.
}

// Cluster is a running cluster. Its methods may be called from several goroutines.
type Cluster struct {
	Dir       string    // Holds all configuration, data and logs.
	NameNode  *NameNode // The first of NameNodes.
	NameNodes []*NameNode
	KDC       *KDC // Nil without Kerberos.

	options Options
	conf    Conf
	ports   ports
	roots   *x509.CertPool // Nil without Kerberos.
	binary  func() (string, error)

	journals *journals // Nil without HA.
	active   atomic.Pointer[NameNode]

	mu    sync.Mutex
	nodes []*Node
}

// Start formats and starts a cluster, and returns once it is ready (see [Cluster.WaitReady]).
func Start(ctx context.Context, options Options) (*Cluster, error) {
	if _, err := hadoop.Home(); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(options.TempDir, "ringnode-cluster-")
	if err != nil {
		return nil, err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir, options: options}
	c.binary = sync.OnceValues(c.findBinary)
	if err := c.start(ctx); err != nil {
		if ctx.Err() == nil {
			err = fmt.Errorf("%w\n%s", err, c.LogTails(20))
		}
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context) error {
	if err := c.configure(ctx); err != nil {
		return err
	}
	if err := c.launchNameNodes(ctx); err != nil {
		return err
	}
	for _, options := range c.options.Nodes {
		node, err := c.NewNode(options)
		if err != nil {
			return err
		}
		if err := node.Launch(options.Make); err != nil {
			return err
		}
	}
	return c.WaitReady(ctx)
}

func (c *Cluster) configure(ctx context.Context) error {
	topology, err := c.planNameNodes()
	if err := errors.Join(err, os.Mkdir(c.logDir(), 0o755)); err != nil {
		return err
	}
	c.conf = topology.With(Conf{"fs.defaultFS": c.URI(), "hadoop.tmp.dir": filepath.Join(c.Dir, "tmp")})
	if !c.options.Stock {
		c.conf = c.conf.With(quickConf())
	}
	if c.options.Kerberos != nil {
		secure, err := c.kerberize(ctx, c.options.Kerberos)
		if err != nil {
			return err
		}
		c.conf = c.conf.With(secure)
	}
	c.conf = c.conf.With(c.options.Conf)
	return c.conf.write(c.ConfDir())
}

func (c *Cluster) logDir() string { return filepath.Join(c.Dir, "logs") }

func (c *Cluster) newDaemon(name string) *daemon {
	return &daemon{name: name, logPath: filepath.Join(c.logDir(), name+".log")}
}

// URI returns the default file system's name.
func (c *Cluster) URI() string { return c.NameNode.URI() }

// ConfDir returns the configuration folder of clients.
func (c *Cluster) ConfDir() string { return filepath.Join(c.Dir, "conf") }

// Nodes returns the DataNodes, running or not, in the order in which they were made.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.nodes)
}

// Node returns the ith DataNode.
func (c *Cluster) Node(i int) *Node { return c.Nodes()[i] }

// NodeAt returns the DataNode with a data address, or nil.
func (c *Cluster) NodeAt(addr string) *Node {
	for _, node := range c.Nodes() {
		if node.Addr == addr {
			return node
		}
	}
	return nil
}

// daemons returns the DataNodes, then the NameNodes, and then what those stand on.
func (c *Cluster) daemons() []*daemon {
	var all []*daemon
	for _, node := range c.Nodes() {
		all = append(all, node.daemon)
	}
	for _, nn := range c.NameNodes {
		all = append(all, nn.daemon)
	}
	if c.journals != nil {
		all = append(all, c.journals.daemon)
	}
	return all
}

func (c *Cluster) crashes() (err error) {
	for _, d := range c.daemons() {
		err = errors.Join(err, d.crashes())
	}
	return err
}

// Shutdown ends every daemon and leaves the folder. It reports each crash and data race of the cluster's life, and any
// ringnode that does not stop in order.
func (c *Cluster) Shutdown() (err error) {
	for _, node := range c.Nodes() {
		if node.Running() && node.Make() == Ringnode {
			err = errors.Join(err, node.Stop())
		}
	}
	for _, d := range c.daemons() {
		_ = d.Kill() // Fails only for one that is not running.
		err = errors.Join(err, d.loggedFault())
	}
	if c.KDC != nil {
		err = errors.Join(err, c.KDC.Close())
	}
	return errors.Join(err, c.crashes(), c.ports.release())
}

// Close is Shutdown, and then removes the cluster's folder.
func (c *Cluster) Close() error {
	return errors.Join(c.Shutdown(), os.RemoveAll(c.Dir))
}

// RemoveData removes all of a stopped cluster's folder but logs and configuration.
func (c *Cluster) RemoveData() error {
	err := errors.Join(os.RemoveAll(c.journalDir()), os.RemoveAll(filepath.Join(c.Dir, "ringnode")))
	for _, nn := range c.NameNodes {
		err = errors.Join(err, os.RemoveAll(nn.NameDir()))
	}
	for _, node := range c.Nodes() {
		for _, volume := range node.Volumes {
			err = errors.Join(err, os.RemoveAll(volume))
		}
	}
	return err
}
