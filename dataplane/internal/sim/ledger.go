package sim

import (
	"fmt"
	"slices"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
)

// block is all that the NameNode knows of a block, and the truth about its content.
type block struct {
	id, genStamp int64
	scheme       checksum.Scheme
	length       int // What a reader may ask for.
	complete     bool
	holders      []*holder

	lease      int // Goes up when it changes hands.
	recoveryID int64
	truncateTo int // Zero unless a truncate is under way.
	cuts       int // How often replicas have been ordered to be cut.
	recovering bool

	versions     []version
	finalLengths map[int64]int64 // By generation stamp, of the first replica that was finalized with it.
	// damaged marks the nodes whose replica has had a bit flipped, or has lost unsynced bytes from its middle to
	// a power cut. They owe nothing for it, except that they never pass off wrong bytes as right.
	damaged map[*node]bool
}

// version is what one writer meant the block to hold.
type version struct {
	firstGenStamp int64
	content       []byte
}

// holder is a node that the NameNode counts on for a block, and what that node has promised.
type holder struct {
	node     *node
	genStamp int64 // The replica will have no older one.
	acked    int   // So many bytes will survive a kill,
	synced   int   // and so many a power cut.
	closed   bool  // The replica will be finalized.
}

func (h *holder) String() string {
	return fmt.Sprintf("%d bytes (%d synced, closed: %t) since generation %d", h.acked, h.synced, h.closed, h.genStamp)
}

func (b *block) String() string { return fmt.Sprint("blk_", b.id) }

func (b *block) extended() hdfs.ExtendedBlock {
	return hdfs.ExtendedBlock{Pool: poolID, Block: hdfs.Block{ID: b.id, GenStamp: b.genStamp, NumBytes: int64(b.length)}}
}

func (w *world) nextGenStamp() int64 {
	w.genStamp++
	return w.genStamp
}

func (w *world) block(id int64) *block { return w.blocks[id-w.blocks[0].id] }

// contentAt is what a replica with a generation stamp must be a prefix of.
func (b *block) contentAt(genStamp int64) []byte {
	for _, v := range slices.Backward(b.versions) {
		if v.firstGenStamp <= genStamp {
			return v.content
		}
	}
	return nil
}

func (b *block) holder(n *node) *holder {
	if i := slices.IndexFunc(b.holders, func(h *holder) bool { return h.node == n }); i >= 0 {
		return b.holders[i]
	}
	return nil
}

func (b *block) holderNodes() (nodes []*node) {
	for _, h := range b.holders {
		nodes = append(nodes, h.node)
	}
	return nodes
}

// nodesBut lists, in a random order, the nodes that are not among some.
func (w *world) nodesBut(some []*node) []*node {
	return shuffled(w, slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return slices.Contains(some, n) }))
}

func (b *block) drop(n *node) {
	b.holders = slices.DeleteFunc(b.holders, func(h *holder) bool { return h.node == n })
}

// reopen takes the lease, for an append or a recovery.
func (b *block) reopen() {
	b.complete = false
	b.lease++
}

// commit gives the block a new generation stamp, and lets go of all nodes but those that have it.
func (b *block) commit(genStamp int64, nodes []*node) {
	var holders []*holder
	for _, n := range nodes {
		h := b.holder(n)
		if h == nil {
			h = &holder{node: n}
		}
		h.genStamp = genStamp
		holders = append(holders, h)
	}
	b.genStamp, b.holders = genStamp, holders
}

// witness counts each node's power cuts as a request sets out, since its answer may arrive after another.
type witness map[*node]int

func (w *world) newWitness() witness {
	seen := witness{}
	for _, n := range w.nodes {
		seen[n] = n.powerCuts
	}
	return seen
}

// vouch records that the node has acknowledged length bytes.
func (h *holder) vouch(length int, sync bool, since witness) {
	if sync {
		h.synced = max(h.synced, length)
	}
	if sync || since[h.node] == h.node.powerCuts {
		h.acked = max(h.acked, length)
	}
}

// vouchClosed is vouch, for a finalized replica. One that was synced in part is now synced
// whole: at any other length the NameNode would delete it, with the bytes that were synced.
func (h *holder) vouchClosed(length int, sync bool, since witness) {
	h.vouch(length, sync || h.synced > 0, since)
	h.closed = true
}

// release frees the node of its promise beyond length, and lets it reopen the replica.
func (h *holder) release(length int) {
	h.acked, h.synced, h.closed = min(h.acked, length), min(h.synced, length), false
}

// matches reports whether a NameNode would take r for a replica of the complete block.
func (b *block) matches(r hdfs.Replica) bool {
	return r == hdfs.Replica{Block: b.extended().Block, State: hdfs.Finalized}
}
