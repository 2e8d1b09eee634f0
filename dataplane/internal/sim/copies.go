package sim

import (
	"slices"

	"ringnode/dataplane"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// tend gives an order about a complete block, as a NameNode or a balancer would. It does not wait
// for the outcome, so the block may be reopened while the order is on its way or being carried out.
func (w *world) tend(b *block) {
	source, spares := pick(w, b.holders...).node, w.nodesBut(b.holderNodes())
	for _, n := range spares {
		if r, ok := n.daemon.pool.Lookup(b.id); ok && r.GenStamp < b.genStamp && !w.oneIn(4) {
			n.invalidate(r.Block)
		}
	}
	switch {
	case len(spares) == 0 || len(b.holders) > 1 && w.oneIn(4):
		w.remove(b, source)
	case w.oneIn(2):
		w.replicate(b.extended(), source.daemon, spares[:w.between(1, len(spares))])
	default:
		request := &pb.OpReplaceBlockProto{Header: baseHeader(b.extended()), DelHint: &source.id.UUID, Source: source.info()}
		w.startClient(func() { _ = w.askOnce(spares[0], wire.OpReplaceBlock, request) }) // The target's report is what counts.
	}
}

func (w *world) replicate(b hdfs.ExtendedBlock, source *daemon, nodes []*node) {
	var targets []dataplane.Target
	for _, n := range nodes {
		targets = append(targets, dataplane.Target{Node: n.info(), Storage: hdfs.Storage{Type: hdfs.Disk}})
	}
	w.spawn(&source.process, func() {
		w.say(source.name, "is to copy %v to %v", b.Block, nodes)
		if _, err := source.pool.CheckTransferable(b.Block); err == nil {
			source.plane.Transfer(b, targets)
		}
	})
}

func (w *world) remove(b *block, n *node) {
	b.drop(n)
	n.invalidate(b.extended().Block)
}

func (n *node) invalidate(b hdfs.Block) {
	if !n.daemon.dead {
		n.w.say(n.name, "is to delete %v", b)
		n.daemon.pool.Invalidate([]hdfs.Block{b})
	}
}

// hearOfCopy counts on a node that reports a complete block. A moved replica must be durable, since the original goes.
func (w *world) hearOfCopy(b *block, n *node, received hdfs.Block, deleteHint string) {
	if !b.complete || b.holder(n) != nil || received != b.extended().Block {
		return
	}
	h := &holder{node: n, genStamp: b.genStamp}
	h.vouchClosed(b.length, deleteHint != "" || w.syncOnClose, w.newWitness())
	b.holders = append(b.holders, h)
	if i := slices.IndexFunc(b.holders, func(h *holder) bool { return h.node.id.UUID == deleteHint }); i >= 0 {
		w.see(n.name, moved)
		w.remove(b, b.holders[i].node)
	} else {
		w.see(n.name, replicated)
	}
}
