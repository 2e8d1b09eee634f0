package client

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// ReplacePolicy says when a pipeline that has lost a node needs another.
type ReplacePolicy uint8

// Hadoop's policies.
const (
	// ReplaceWhenFew applies to files of three replicas or more, in an append or once half of the nodes are lost.
	ReplaceWhenFew ReplacePolicy = iota
	ReplaceNever
	ReplaceAlways
)

const replacePolicyKey = "dfs.client.block.write.replace-datanode-on-failure.policy"

const (
	// maxSetbacks bounds the failures in a row, beyond one for each replica, without a packet getting through.
	maxSetbacks = 5
	// maxReplacementTries is how many new nodes may fail to take a replica.
	maxReplacementTries = 3
	// minTransferRate, in bytes a second, is how slowly a replica may go to a new node.
	minTransferRate = 1 << 20
)

// recoverable gives the fault of one DataNode that err tells of, if the write is to go on without that node.
func (l *lease) recoverable(err error) *nodeFault {
	if err == nil || l.client.options.Recovery == nil || l.ctx.Err() != nil {
		return nil
	}
	fault, _ := errors.AsType[*nodeFault](err)
	return fault
}

// mend takes the outcome of a pipeline's step. After a node's failure it leaves things as if the step had succeeded
// on the other nodes.
func (w *replicated) mend(err error) error {
	p := w.pipeline
	for fault := w.recoverable(err); fault != nil; fault = w.recoverable(err) {
		p.close()
		p.setbacks++
		hopeless := p.setbacks > w.options.Replication+maxSetbacks
		if errors.Is(err, errRestarting) && !hopeless { // A node that is being reloaded queues the connection. Any other fails it.
			err = w.resume(p.recoveryStage)
			continue
		}
		if len(p.targets) == 1 || hopeless {
			return fmt.Errorf("no DataNode is left to try: %w", err)
		}
		w.exclude(p.targets[fault.node])
		p.targets = slices.Delete(p.targets, fault.node, fault.node+1)
		if lack := w.replaceNode(); lack != nil {
			return fmt.Errorf("%w, and no node took its place (see %s): %w", err, replacePolicyKey, lack)
		}
		err = w.resume(p.recoveryStage)
	}
	return err
}

// resume sets the pipeline up under a new generation stamp, and sends again what was not acknowledged.
func (w *replicated) resume(stage pb.OpWriteBlockProto_BlockConstructionStage) error {
	p := w.pipeline
	acked := p.ackedBlock()
	stamped, err := w.newStamp(acked)
	if err != nil {
		return err
	}
	stamp := int64(stamped.GetB().GetGenerationStamp())
	p.targets[0].token = stamped.GetBlockToken()
	if err := p.connect(stage, stamp); err != nil {
		return err
	}
	if err := w.updatePipeline(acked, stamp, p.targets); err != nil {
		return err
	}
	p.block.GenStamp = stamp
	return p.resend()
}

// replaceNode adds a node if the policy wants one. Its error means that the write must not go on.
func (w *replicated) replaceNode() error {
	policy, left, replicas := w.client.options.Recovery, len(w.pipeline.targets), w.options.Replication
	few := replicas >= 3 && (left <= replicas/2 || w.options.Flags == Append)
	if policy == nil || left >= replicas || policy.Replace == ReplaceNever || policy.Replace == ReplaceWhenFew && !few {
		return nil
	}
	var failures error
	for try := range maxReplacementTries {
		widened, newcomer, err := w.additionalNode()
		if err != nil {
			failures = errors.Join(failures, err)
			break
		}
		// When an append closely follows a write, the node may refuse a copy for having a replica that it has yet to
		// report. The set-up will show whether it has.
		mayHaveIt := w.pipeline.recoveryStage == pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND_RECOVERY && w.pipeline.setbacks == 0
		if err = w.transfer(w.pipeline.targets[try%left], *newcomer); err == nil || mayHaveIt {
			w.pipeline.targets = widened
			return nil
		}
		failures = errors.Join(failures, err)
		w.exclude(*newcomer)
	}
	if policy.BestEffort || policy.MinReplicas > 0 && left >= policy.MinReplicas {
		return nil
	}
	return failures
}

// additionalNode gives the pipeline with one more node, and that node.
func (w *replicated) additionalNode() ([]Location, *Location, error) {
	old := w.pipeline.targets
	request := &pb.GetAdditionalDatanodeRequestProto{
		Src: &w.path, FileId: &w.fileID, ClientName: &w.client.name, Blk: wire.ExtendedBlockProto(w.pipeline.ackedBlock()),
		Excludes: w.excludedNodes(), NumAdditionalNodes: new(uint32(1)),
	}
	for _, at := range old {
		request.Existings, request.ExistingStorageUuids = append(request.Existings, at.info), append(request.ExistingStorageUuids, at.StorageID)
	}
	var reply pb.GetAdditionalDatanodeResponseProto
	if err := w.client.nameNodes.call(w.ctx, "getAdditionalDatanode", request, &reply); err != nil {
		return nil, nil, err
	}
	block, err := w.pipelineOf(reply.GetBlock())
	if err != nil {
		return nil, nil, err
	}
	i := slices.IndexFunc(block.Locations, func(at Location) bool {
		return !slices.ContainsFunc(old, func(known Location) bool { return known.Node.UUID == at.Node.UUID })
	})
	if i < 0 || len(block.Locations) != len(old)+1 {
		return nil, nil, errors.New("the NameNode has no other DataNode")
	}
	return block.Locations, &block.Locations[i], nil
}

// transfer has one node copy what was acknowledged to another.
func (w *replicated) transfer(from, to Location) error {
	block := w.pipeline.ackedBlock()
	from.token = to.token
	_, err := w.client.askOnce(w.ctx, block.Pool, &from, wire.OpTransferBlock, &pb.OpTransferBlockProto{
		Header:  operationHeader(block, from.token, w.client.name),
		Targets: []*pb.DatanodeInfoProto{to.info}, TargetStorageTypes: []pb.StorageTypeProto{to.storageType}, TargetStorageIds: []string{to.StorageID},
	}, 2*timeoutPerNode+time.Duration(block.NumBytes/minTransferRate)*time.Second)
	if err != nil {
		return fmt.Errorf("copy %v from %s to %s: %w", block.Block, from.address, to.address, err)
	}
	return nil
}
