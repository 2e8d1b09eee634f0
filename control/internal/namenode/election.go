package namenode

// election decides which of a nameservice's NameNodes to obey. One that was cut
// off may go on calling itself active, but only the true one's transaction id grows.
type election[NameNode comparable] struct {
	active  NameNode // Zero if there is none.
	txid    int64    // The last one heard from an active NameNode.
	claimed bool     // Whether there has been one.
}

// hear takes in a NameNode's account of itself.
func (e *election[NameNode]) hear(from NameNode, claimsActive bool, txid int64) {
	switch {
	case claimsActive && (from == e.active || !e.claimed || txid > e.txid):
		e.active, e.txid, e.claimed = from, txid, true
	case from == e.active:
		var none NameNode
		e.active = none
	}
}
