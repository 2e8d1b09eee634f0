// Package client is a lean HDFS client. It serves the benchmark, and acts for the callers of WebHDFS.
//
// A [Client] may be shared. A [Reader] or [Writer] belongs to one goroutine, on which it blocks, and allocates nothing
// for a packet or a positional read. Without [Options.Recovery], a failed pipeline or replica is an error that names it.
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
	"ringnode/internal/channel"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// ErrEncryptionZone is the error for a file whose key only a KMS can give.
var ErrEncryptionZone = errors.New("ringnode does not read or write files in an encryption zone; use an hdfs:// client, or HttpFS")

// Options say which file system to use, and as whom.
type Options struct {
	NameNodes  []string     // The host:port of each NameNode of one nameservice, in the order in which to try them.
	User       string       // By default $HADOOP_USER_NAME, or else this process's user.
	RealUser   string       // The proxy that acts for User, if any.
	Delegation *token.Token // Takes the place of both.

	RPCProtection []sasl.QOP     // For calls under a token. By default authentication alone.
	Channels      channel.Policy // For the data port. Whether to encrypt is the NameNode's to say.

	Timeout         time.Duration   // For any one answer. By default a minute.
	NameNodeTimeout time.Duration   // The same for NameNodes, and how long to wait for an active one. By default Timeout.
	DialByHostName  bool            // Reach DataNodes by name, not by IP address.
	Checksum        checksum.Scheme // For what is written. By default the NameNode's.

	Recovery *Recovery // Nil makes any failure of a DataNode an error, as a benchmark wants.
}

// Recovery has a client go around DataNodes that fail. The fields say how many nodes a write insists on.
type Recovery struct {
	Replace     ReplacePolicy
	BestEffort  bool // Go on although no replacement could be had.
	MinReplicas int  // Likewise while so many nodes are left, if above 0.

	MaxFailedUnits int // Of a block group. If negative, or more, as many as it has parity units.
}

// Defaults are the settings for new files.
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
	encrypts  bool                                // The cluster encrypts its data ports.
	dataKey   atomic.Pointer[token.EncryptionKey] // For that; nil until one is needed.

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
	options.NameNodeTimeout = cmp.Or(options.NameNodeTimeout, options.Timeout)
	if len(options.RPCProtection) == 0 {
		options.RPCProtection = []sasl.QOP{sasl.Authentication}
	}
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
	c.nameNodes.outlastRestart = options.Recovery != nil
	ctx, c.stopRenewing = context.WithCancel(context.WithoutCancel(ctx))
	go c.renewLeases(ctx)
	return c, nil
}

func (c *Client) fetchDefaults(ctx context.Context) error {
	var reply pb.GetServerDefaultsResponseProto
	if err := c.nameNodes.call(ctx, "getServerDefaults", &pb.GetServerDefaultsRequestProto{}, &reply); err != nil {
		return err
	}
	defaults := reply.GetServerDefaults()
	c.encrypts = defaults.GetEncryptDataTransfer()
	scheme, err := wire.Checksum(&pb.ChecksumProto{Type: new(defaults.GetChecksumType()), BytesPerChecksum: defaults.BytesPerChecksum})
	c.defaults = Defaults{
		Replication: int(defaults.GetReplication()), BlockSize: int64(defaults.GetBlockSize()), Checksum: cmp.Or(c.options.Checksum, scheme),
	}
	return err
}

// Close ends the use of the NameNodes. Readers and writers are closed by their owners, before it.
func (c *Client) Close() {
	c.stopRenewing()
	<-c.renewerDone
	c.nameNodes.close()
}

// Defaults returns the settings for new files.
func (c *Client) Defaults() Defaults { return c.defaults }

// User returns the name under which the client acts.
func (c *Client) User() string { return c.options.User }

// NameNode returns the address of the NameNode that last answered as the active one.
func (c *Client) NameNode() string { return c.options.NameNodes[c.nameNodes.active.Load()] }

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
