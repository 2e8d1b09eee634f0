// Package loadgen puts load on DataNodes of any make, and measures what a client sees.
//
// [Open] a Generator, [Generator.Prepare] files to read if need be, [Generator.Run] any number of rounds, and
// [Generator.Close] it, which deletes all that it wrote.
package loadgen

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path"
	"strings"
	"sync/atomic"

	"ringnode/internal/client"
	"ringnode/internal/rpc"
)

// Options say where a Generator works.
type Options struct {
	client.Options

	// Parent is an existing directory to make the Generator's own in. By default it is the first of /tmp, the user's
	// home and the root that will do.
	Parent string
}

// Generator runs rounds on one file system. Several may run at once.
type Generator struct {
	client  *client.Client
	dir     string
	subdirs atomic.Int64
}

// Open connects, and makes a directory with a new name.
func Open(ctx context.Context, options Options) (*Generator, error) {
	c, err := client.Dial(ctx, options.Options)
	if err != nil {
		return nil, err
	}
	parents := []string{"/tmp", path.Join("/user", c.User()), "/"}
	if options.Parent != "" {
		parents = []string{options.Parent}
	}
	name := "ringnode-bench-" + strings.ToLower(rand.Text())
	var failures error
	for _, parent := range parents {
		g := &Generator{client: c, dir: path.Join(parent, name)}
		// Not to be interrupted, or nobody would know whether there is a directory to delete.
		err := c.Mkdir(context.WithoutCancel(ctx), g.dir)
		if err == nil {
			return g, nil
		}
		failures = errors.Join(failures, err)
		if !rpc.IsClass(err, rpc.AccessControlException) && !rpc.IsClass(err, "java.io.FileNotFoundException") {
			break
		}
	}
	c.Close()
	return nil, fmt.Errorf("user %s cannot make a directory to work in:\n%w", c.User(), failures)
}

// Dir returns the directory that holds all that the Generator writes.
func (g *Generator) Dir() string { return g.dir }

// Close deletes the Generator's directory.
func (g *Generator) Close() error {
	defer g.client.Close()
	if err := g.client.RemoveAll(context.Background(), g.dir); err != nil {
		return fmt.Errorf("%s is left behind: %w", g.dir, err)
	}
	return nil
}

func (g *Generator) newDir(ctx context.Context, kind string) (string, error) {
	dir := path.Join(g.dir, fmt.Sprintf("%s-%d", kind, g.subdirs.Add(1)))
	return dir, g.client.Mkdir(ctx, dir)
}

// Placement says where the blocks of new files go. A block that gets fewer replicas, or other nodes, is an error.
type Placement struct {
	// DataNode is the host:port of the data port that heads every pipeline and serves every read. By default the
	// NameNode chooses.
	DataNode    string
	Replication int   // By default 1 with DataNode, and else the NameNode's.
	BlockSize   int64 // By default the NameNode's.
}

// resolve fills in the defaults, and names the DataNode as the NameNode does, by IP address.
func (g *Generator) resolve(ctx context.Context, p Placement) (Placement, error) {
	if p.DataNode != "" {
		host, port, err := net.SplitHostPort(p.DataNode)
		if err != nil {
			return p, fmt.Errorf("DataNode: %w", err)
		}
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return p, fmt.Errorf("DataNode: %w", err)
		}
		ip := ips[0].Unmap()
		for _, other := range ips {
			if !ip.Is4() && other.Unmap().Is4() { // Hadoop prefers IPv4.
				ip = other.Unmap()
			}
		}
		p.DataNode, p.Replication = net.JoinHostPort(ip.String(), port), cmp.Or(p.Replication, 1)
	}
	defaults := g.client.Defaults()
	p.Replication, p.BlockSize = cmp.Or(p.Replication, defaults.Replication), cmp.Or(p.BlockSize, defaults.BlockSize)
	return p, nil
}

func (p Placement) createOptions() client.CreateOptions {
	return client.CreateOptions{Replication: p.Replication, BlockSize: p.BlockSize, DataNode: p.DataNode, FullPipeline: true}
}
