package dataplane

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// Target is a node that is to get a replica, and the storage that the NameNode chose there.
type Target struct {
	Node    *pb.DatanodeInfoProto
	Storage hdfs.Storage
}

// Transfer starts to copy a finalized replica to other nodes, as a NameNode has
// ordered. The targets report it; if it fails, the NameNode orders another.
func (p *Plane) Transfer(block hdfs.ExtendedBlock, targets []Target) {
	pool := p.pool(block.Pool)
	if pool == nil || len(targets) == 0 {
		return
	}
	targets = targets[:min(len(targets), maxNodes)]
	l := leastLoaded(p.loops)
	l.post(func() {
		if l.refusesOrders() {
			return
		}
		s := l.newScope()
		s.pool = pool
		t := &transfer{scope: s, block: block, targets: targets}
		t.start(func(err error) {
			if err != nil {
				p.log.warn("cannot replicate a block", "block", block, "cause", err)
			} else {
				s.metrics.Add(metrics.BlocksReplicated, 1)
			}
			s.end(err)
		})
	})
}

// refusesOrders holds from the start of a [Plane.Yield] too: work that began after it would outlive the hold on the volumes.
func (l *loop) refusesOrders() bool { return l.stopping || l.plane.ports.yielded.Load() }

// transferBlock serves TRANSFER_BLOCK, by which a client has a node copy an unfinished block to a new one.
func (x *xceiver) transferBlock(message []byte) error {
	var request pb.OpTransferBlockProto
	if err := wire.Decode(message, &request); err != nil {
		return err
	}
	if err := atMost("targets", len(request.Targets), maxNodes); err != nil {
		x.refuse(pb.Status_ERROR, err)
		return nil
	}
	c := claimOf(request.GetHeader().GetBaseHeader(), token.Copy)
	c.StorageTypes, c.StorageIDs = storageTypes(request.TargetStorageTypes, len(request.Targets)), request.TargetStorageIds
	targets := make([]Target, len(request.Targets))
	for i, node := range request.Targets {
		targets[i] = Target{Node: node, Storage: hdfs.Storage{Type: c.StorageTypes[i]}}
		if i < len(request.TargetStorageIds) {
			targets[i].Storage.ID = request.TargetStorageIds[i]
		}
	}
	start := func() {
		t := &transfer{scope: x.scope, block: x.block, targets: targets, client: request.GetHeader().GetClientName()}
		t.start(func(err error) {
			// Hadoop answers SUCCESS either way, and its client then blames one new node after another (HDFS-16601).
			if err != nil {
				x.refuse(pb.Status_ERROR, err)
				return
			}
			x.conn.sendMessage(statusReply(pb.Status_SUCCESS, nil), x.end)
		})
	}
	x.admit(c, func() { x.awaitWriteDescriptors(start) })
	return nil
}

// transfer writes a replica's visible bytes to a pipeline of other nodes.
type transfer struct {
	*scope
	block   hdfs.ExtendedBlock
	targets []Target
	client  string // Empty for replication.
	sender  sender
	then    func(error)
}

func (t *transfer) start(then func(error)) {
	t.then = then
	t.plane.transfers.Add(1)
	t.onEnd(func() { t.plane.transfers.Add(-1) })
	t.sender.init(t.scope)
	t.sender.open(openToCopy(t.pool, t.block, t.client != ""), func(err error) {
		if err != nil || len(t.targets) == 0 {
			then(err)
			return
		}
		t.connect()
	})
}

// openToCopy gives the call that opens a replica for another node to keep. That node finalizes
// it, unless it is joining a pipeline, so an append that began after the order must fail the copy.
func openToCopy(pool *servedPool, block hdfs.ExtendedBlock, forPipeline bool) func(*store.Reader) error {
	return func(replica *store.Reader) error {
		if err := pool.Open(block.Block, replica); err != nil {
			return err
		}
		if replica.MetaMissing { // The copy would pass for a healthy replica.
			return fmt.Errorf("%v has lost its checksums: %w", block, store.ErrCorrupt)
		}
		if replica.State != hdfs.Finalized && (replica.State != hdfs.RBW || !forPipeline) {
			return fmt.Errorf("%v is %v: %w", block, replica.State, store.ErrWrongState)
		}
		if replica.Block.GenStamp != block.GenStamp && !forPipeline {
			return fmt.Errorf("%v has become %v: %w", block, replica.Block, store.ErrGenStamp)
		}
		return nil
	}
}

func (t *transfer) connect() {
	node, conn := wire.DatanodeID(t.targets[0].Node.GetId()), t.newConn(-1)
	conn.writeTimeout = withHops(t.options.WriteTimeout, len(t.targets)-1)
	replica := &t.sender.replica
	plan := &sendPlan{
		span: newSpan(replica, 0, replica.Visible, true), to: conn,
		throttle: &t.plane.transferThrottle, priority: forRepair, readahead: t.options.Readahead, dropBehind: true,
	}
	if t.client != "" {
		plan.throttle, plan.priority = &t.plane.writeThrottle, forClient
	}
	request, stored := t.request(), replica.Block
	finish := func(err error) {
		if err != nil {
			err = fmt.Errorf("send %v to %v: %w", t.block, node, err)
		}
		t.then(err)
	}
	conn.dial(node, request.Header.BaseHeader, func(err error) {
		if err != nil {
			finish(err)
			return
		}
		plan.preamble = wire.AppendRequest(nil, wire.OpWriteBlock, request)
		t.sender.start(plan, func(err error) {
			t.confirm(conn, err, func(err error) {
				if err != nil {
					t.pool.Suspect(stored) // A target that finds a bad checksum just hangs up.
				}
				finish(err)
			})
		})
	})
}

var errTransferRefused = errors.New("the target did not take the replica")

// confirm waits for the target's word, which only a client's transfer gets.
func (t *transfer) confirm(conn *conn, err error, then func(error)) {
	if err != nil || t.client == "" {
		then(err)
		return
	}
	var ack pb.DNTransferAckProto
	conn.readMessage(&ack, func(err error) {
		if err == nil && ack.GetStatus() != pb.Status_SUCCESS {
			err = fmt.Errorf("%w: %v", errTransferRefused, ack.GetStatus())
		}
		then(err)
	})
}

func (t *transfer) request() *pb.OpWriteBlockProto {
	replica, stage := &t.sender.replica, pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE
	switch {
	case t.client == "":
	case replica.State == hdfs.RBW:
		stage = pb.OpWriteBlockProto_TRANSFER_RBW
	default:
		stage = pb.OpWriteBlockProto_TRANSFER_FINALIZED
	}
	block := hdfs.ExtendedBlock{Pool: t.block.Pool, Block: replica.Block}
	block.NumBytes = replica.Visible

	var zero uint64
	request := &pb.OpWriteBlockProto{
		Header:            &pb.ClientOperationHeaderProto{ClientName: &t.client},
		Source:            &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(t.pool.self)},
		Stage:             &stage,
		RequestedChecksum: wire.ChecksumProto(replica.Checksum),
		CachingStrategy:   &pb.CachingStrategyProto{DropBehind: proto.Bool(true)},
		PipelineSize:      proto.Uint32(0),
		MinBytesRcvd:      &zero, MaxBytesRcvd: &zero, LatestGenerationStamp: &zero,
	}
	access := token.Access{Block: block, Mode: token.Write}
	for _, target := range t.targets {
		access.StorageTypes = append(access.StorageTypes, target.Storage.Type)
		request.Targets = append(request.Targets, target.Node)
		request.TargetStorageTypes = append(request.TargetStorageTypes, pb.StorageTypeProto(target.Storage.Type))
		request.TargetStorageIds = append(request.TargetStorageIds, target.Storage.ID)
	}
	access.StorageIDs = request.TargetStorageIds
	request.Header.BaseHeader = t.plane.signedHeader(&access)
	return nextHop(request)
}
