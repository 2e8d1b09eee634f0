// Package recovery leads the recovery of a block or a block group, which closes the file
// of a writer that died, or carries out a truncate.
//
// The NameNode picks one of the block's nodes as primary and gives it a recovery id.
// The primary has every node stop writing and say what it holds, decides on one
// length, has the replicas cut to it and finalized under the recovery id as their
// generation stamp, and commits that to the NameNode. A failed attempt needs no
// undoing: the NameNode orders another, with a higher id.
//
// The decisions, in plan.go, striped_plan.go and patience.go, do no I/O.
package recovery

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// Hadoop's defaults for dfs.heartbeat.interval and dfs.client.socket-timeout.
const (
	defaultHeartbeatInterval = 3 * time.Second
	defaultTimeout           = time.Minute
)

// Pool is this node's share of the block pool: a *store.Pool.
type Pool interface {
	ID() string
	InitRecovery(b hdfs.Block, recoveryID int64) (hdfs.Replica, error)
	UpdateUnderRecovery(b hdfs.Block, recoveryID, newBlockID, newLength int64) (hdfs.Storage, error)
}

// Worker leads recoveries in one block pool. It keeps no state, so any number may run at once.
type Worker struct {
	Pool Pool
	Self hdfs.DatanodeID
	// Commit calls commitBlockSynchronization on the active NameNode.
	Commit func(context.Context, *pb.CommitBlockSynchronizationRequestProto) error

	// Peers has its Address and Protocol filled in for each peer. Its CallTimeout, a
	// minute if zero, is the longest wait for any node, this one included.
	Peers          rpc.ClientOptions
	DialByHostName bool
	// HeartbeatInterval paces the NameNode's attempts, and so the wait for stragglers.
	HeartbeatInterval time.Duration

	Clock clock.Clock // Nil is the system's.
	Log   *slog.Logger
}

// Recover makes one attempt, as primary.
func (w Worker) Recover(ctx context.Context, command *pb.RecoveringBlockProto) error {
	w.Peers.CallTimeout = cmp.Or(w.Peers.CallTimeout, defaultTimeout)
	w.HeartbeatInterval = cmp.Or(w.HeartbeatInterval, defaultHeartbeatInterval)
	w.Clock = cmp.Or[clock.Clock](w.Clock, clock.System{})
	w.Log = cmp.Or(w.Log, slog.New(slog.DiscardHandler))

	o := order{block: wire.ExtendedBlock(command.GetBlock().GetB()), recoveryID: int64(command.GetNewGenStamp())}
	if command.GetTruncateBlock() != nil {
		o.truncateTo = new(wire.Block(command.GetTruncateBlock()))
	}
	if o.block.Pool != w.Pool.ID() {
		return fmt.Errorf("recover %v: ordered by a NameNode of block pool %s", o.block, w.Pool.ID())
	}

	w.Log = w.Log.With("block", o.block, "recoveryID", o.recoveryID)
	var nodes []node
	for _, location := range command.GetBlock().GetLocs() {
		id := wire.DatanodeID(location.GetId())
		var m member = local{w.Pool}
		if id.UUID != w.Self.UUID {
			opts := w.Peers
			opts.Address, opts.Protocol = id.IPCAddr(w.DialByHostName), rpc.InterDatanodeProtocol
			client := rpc.NewClient(opts)
			defer client.Close()
			m = peer{client}
		}
		nodes = append(nodes, node{id, m})
	}
	if err := w.attempt(ctx, o, command, nodes); err != nil {
		return fmt.Errorf("recover %v: %w", o.block, err)
	}
	return nil
}

func (w *Worker) attempt(ctx context.Context, o order, command *pb.RecoveringBlockProto, nodes []node) error {
	if command.GetEcPolicy() == nil {
		return (&attempt{w, o, nodes}).run(ctx)
	}
	striped, err := newStripedOrder(o, command)
	if err != nil {
		return err
	}
	return (&stripedAttempt{w, striped, nodes}).run(ctx)
}

// limit turns patience into time.
func (w *Worker) limit(p patience) time.Duration {
	if p == untilTimeout {
		return w.Peers.CallTimeout
	}
	return min(time.Duration(p)*w.HeartbeatInterval, w.Peers.CallTimeout)
}
