// Package client is a lean HDFS client for replicated files on a cluster with simple authentication.
//
// A [Client] may be shared. A [Reader] or [Writer] belongs to one goroutine, on which it blocks, and allocates nothing
// for a packet or a positional read. Nothing is recovered: a failed pipeline or replica is an error that names it.
package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"sync/atomic"
	"time"

	"ringnode/checksum"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// ErrSecure is the error for a cluster that asks for any protection.
var ErrSecure = errors.New("secure clusters are not supported")

// Options say which file system to use, and as whom.
type Options struct {
	NameNodes      []string      // The host:port of each NameNode of one nameservice.
	User           string        // By default $HADOOP_USER_NAME, or else this process's user.
	Timeout        time.Duration // For any one answer. By default a minute.
	DialByHostName bool          // Reach DataNodes by name, not by IP address.
}

// Defaults are the NameNode's settings for new files.
type Defaults struct {
	Replication int
	BlockSize   int64
	Checksum    checksum.Scheme
}

// Client uses one file system.
type Client struct {
	options   Options
	name      string // Holds the leases.
	nameNodes *nameNodes
	defaults  Defaults

	writers atomic.Int64
	dials   atomic.Int64

	stopRenewing context.CancelFunc
	renewerDone  chan struct{}
}

// Dial finds the active NameNode.
func Dial(ctx context.Context, options Options) (*Client, error) {
	if len(options.NameNodes) == 0 {
		return nil, errors.New("no NameNode address")
	}
	options.Timeout = cmp.Or(options.Timeout, time.Minute)
	if options.User = cmp.Or(options.User, os.Getenv("HADOOP_USER_NAME")); options.User == "" {
		current, err := user.Current()
		if err != nil {
			return nil, fmt.Errorf("set HADOOP_USER_NAME: %w", err)
		}
		options.User = current.Username
	}
	c := &Client{
		options: options, name: "DFSClient_ringnode_" + rand.Text(),
		nameNodes: newNameNodes(options), renewerDone: make(chan struct{}),
	}
	if err := c.fetchDefaults(ctx); err != nil {
		c.nameNodes.close()
		return nil, err
	}
	ctx, c.stopRenewing = context.WithCancel(context.WithoutCancel(ctx))
	go c.renewLeases(ctx)
	return c, nil
}

func (c *Client) fetchDefaults(ctx context.Context) error {
	var reply pb.GetServerDefaultsResponseProto
	err := c.nameNodes.call(ctx, "getServerDefaults", &pb.GetServerDefaultsRequestProto{}, &reply)
	if rpc.IsClass(err, rpc.AccessControlException) { // The call itself needs no permission.
		return fmt.Errorf("%w: %w", ErrSecure, err)
	}
	if err != nil {
		return err
	}
	defaults := reply.GetServerDefaults()
	if defaults.GetEncryptDataTransfer() {
		return fmt.Errorf("%w: this one encrypts data transfer", ErrSecure)
	}
	scheme, err := wire.Checksum(&pb.ChecksumProto{Type: new(defaults.GetChecksumType()), BytesPerChecksum: defaults.BytesPerChecksum})
	c.defaults = Defaults{Replication: int(defaults.GetReplication()), BlockSize: int64(defaults.GetBlockSize()), Checksum: scheme}
	return err
}

// Close ends the use of the NameNodes. Readers and writers are closed by their owners, before it.
func (c *Client) Close() {
	c.stopRenewing()
	<-c.renewerDone
	c.nameNodes.close()
}

// Defaults returns the NameNode's settings for new files.
func (c *Client) Defaults() Defaults { return c.defaults }

// User returns the name under which the client acts.
func (c *Client) User() string { return c.options.User }

// Dials counts the connections made to DataNodes so far.
func (c *Client) Dials() int64 { return c.dials.Load() }

// Mkdir makes a directory, unless it exists. Its parent must.
func (c *Client) Mkdir(ctx context.Context, path string) error {
	request := &pb.MkdirsRequestProto{Src: &path, Masked: permission(0o755), CreateParent: new(false)}
	return pathError("mkdir", path, c.nameNodes.call(ctx, "mkdirs", request, &pb.MkdirsResponseProto{}))
}

// RemoveAll deletes a path, if it exists, and all below it. Nothing goes to the trash.
func (c *Client) RemoveAll(ctx context.Context, path string) error {
	request := &pb.DeleteRequestProto{Src: &path, Recursive: new(true)}
	return pathError("delete", path, c.nameNodes.call(ctx, "delete", request, &pb.DeleteResponseProto{}))
}

// renewLeases keeps other clients from taking over open files, which they may after a minute's silence.
func (c *Client) renewLeases(ctx context.Context) {
	defer close(c.renewerDone)
	for sleep(ctx, min(c.options.Timeout, time.Minute)/3) == nil {
		if c.writers.Load() > 0 {
			// The next turn tries again, and a writer whose lease is lost hears so from the NameNode.
			_ = c.nameNodes.call(ctx, "renewLease", &pb.RenewLeaseRequestProto{ClientName: &c.name}, &pb.RenewLeaseResponseProto{})
		}
	}
}

func permission(mode uint32) *pb.FsPermissionProto { return &pb.FsPermissionProto{Perm: &mode} }

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
