package namenode

import (
	"slices"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

// election decides which of a nameservice's NameNodes to obey. One that was cut
// off may go on calling itself active, but only the true one's transaction id grows.
type election[NameNode comparable] struct {
	active NameNode // Zero if there is none.
	txid   int64    // The last one heard from an active NameNode.
	term   int      // Counts the times that one has become active.
}

// hear takes in a NameNode's account of itself.
func (e *election[NameNode]) hear(from NameNode, claimsActive bool, txid int64) {
	var none NameNode
	switch {
	case from == e.active && claimsActive:
		e.txid = txid
	case from == e.active:
		e.active = none
	case claimsActive && (txid > e.txid || txid == e.txid && e.active == none):
		e.active, e.txid = from, txid
		e.term++
	}
}

// heard takes in what a heartbeat's reply says of the nameservice, and reports whether its sender has just become active.
func (s *service) heard(from *actor, reg *registration, b beat, reply *pb.HeartbeatResponseProto) (tookOver bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.actors.all(), from) {
		return false
	}
	claim, before := reply.GetHaStatus(), s.election.active
	s.election.hear(from, claim.GetState() == pb.NNHAStatusHeartbeatProto_ACTIVE, int64(claim.GetTxid()))
	s.polled(from, b.newest)
	if s.election.active != from {
		if before == from {
			from.log.Info("the NameNode is no longer active", "state", claim.GetState())
		}
		return false
	}
	if before != from {
		from.log.Info("the NameNode is the active one", "txid", claim.GetTxid())
	}
	if s.claimed.IsZero() {
		s.claimed = from.now()
	}
	if from.now().Sub(s.claimed) >= rivalGrace*from.settings().HeartbeatInterval {
		s.decide()
	}
	// Only the start of an upgrade is safe to take from a NameNode that may yet prove deposed: its end empties the trash.
	if status := rollingUpgrade(reply, reg.poolID); status == hdfs.RollingUpgradeInProgress || s.decided.Err() != nil {
		reg.pool.SetRollingUpgrade(status)
	}
	return before != from
}

func (s *service) active() (_ *actor, term int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.election.active, s.election.term
}

func rollingUpgrade(reply *pb.HeartbeatResponseProto, pool string) hdfs.RollingUpgrade {
	status := reply.GetRollingUpgradeStatusV2()
	if status == nil {
		status = reply.GetRollingUpgradeStatus()
	}
	switch {
	case status.GetBlockPoolId() != pool:
		return hdfs.NoRollingUpgrade
	case status.GetFinalized():
		return hdfs.RollingUpgradeFinalized
	}
	return hdfs.RollingUpgradeInProgress
}
