package client

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/rpc"
)

const (
	clientProtocol = "org.apache.hadoop.hdfs.protocol.ClientProtocol"

	standbyException          = "org.apache.hadoop.ipc.StandbyException"
	observerException         = "org.apache.hadoop.ipc.ObserverRetryOnActiveException"
	notReplicatedYetException = "org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException"

	// connectTimeout is short, since a NameNode that is down delays the search for the active one.
	connectTimeout = 5 * time.Second
)

// repeatable methods may be sent again when it is not known whether they were carried out.
var repeatable = map[string]bool{
	"getServerDefaults": true, "getBlockLocations": true, "mkdirs": true, "delete": true,
	"renewLease": true, "fsync": true, "complete": true, "addBlock": true, "abandonBlock": true,
	"getFileInfo": true, "getDataEncryptionKey": true, "reportBadBlocks": true,
	"getAdditionalDatanode": true, "updateBlockForPipeline": true, "recoverLease": true,
}

// nameNodes calls whichever NameNode of a nameservice is active.
type nameNodes struct {
	all      []*rpc.Client
	active   atomic.Int64 // The index of the one to try first.
	patience time.Duration

	outlastRestart bool // Wait also while none can be reached.
}

func newNameNodes(options Options) *nameNodes {
	n := &nameNodes{patience: options.NameNodeTimeout}
	var bearer *rpc.ClientToken
	if options.Delegation != nil {
		bearer = &rpc.ClientToken{Token: *options.Delegation, QOPs: options.RPCProtection}
	}
	for _, address := range options.NameNodes {
		n.all = append(n.all, rpc.NewClient(rpc.ClientOptions{
			Address: address, Protocol: clientProtocol, User: options.User, RealUser: options.RealUser, Token: bearer,
			ConnectTimeout: min(connectTimeout, n.patience), CallTimeout: n.patience,
		}))
	}
	return n
}

func (n *nameNodes) close() {
	for _, nameNode := range n.all {
		nameNode.Close()
	}
}

// call waits out a failover, and a NameNode that is not ready for the request.
func (n *nameNodes) call(ctx context.Context, method string, request, response proto.Message) error {
	return retry(ctx, n.patience, func() (bool, error) { return n.callEach(ctx, method, request, response) })
}

func (n *nameNodes) callEach(ctx context.Context, method string, request, response proto.Message) (again bool, failures error) {
	first := int(n.active.Load())
	for i := range n.all {
		index := (first + i) % len(n.all)
		err := n.all[index].Call(ctx, method, request, response)
		_, answered := errors.AsType[*rpc.RemoteError](err)
		switch {
		case rpc.IsClass(err, standbyException), rpc.IsClass(err, observerException):
			again = len(n.all) > 1
		case err == nil, answered:
			n.active.Store(int64(index))
			return rpc.IsClass(err, rpc.RetriableException) || rpc.IsClass(err, notReplicatedYetException), err
		case ctx.Err() != nil:
			return false, err
		case !repeatable[method] && !isDialError(err):
			n.active.Store(int64((index + 1) % len(n.all)))
			return false, err
		default:
			again = again || n.outlastRestart
		}
		failures = errors.Join(failures, err)
	}
	return again, failures
}

func isDialError(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

// retry repeats try while it asks for that and patience lasts, and returns its last error. The pauses start short,
// since the usual wait is for a block report that is already on its way.
func retry(ctx context.Context, patience time.Duration, try func() (again bool, err error)) error {
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		again, err := try()
		if !again || time.Until(deadline) < pause {
			return err
		}
		if err := sleep(ctx, pause); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
