package namenode

import (
	"context"
	"math"
	"slices"

	"ringnode/internal/clock"
	"ringnode/internal/wire/pb"
)

// A deposed NameNode that still calls itself active orders the deletion of every block that was written
// without it. Only its rival's answer to a heartbeat can expose it, so there are two waits for that answer:
// all commands wait for the first one, and the deletion of a new replica waits for one that is newer.

// rivalGrace is for how many heartbeats a command waits for the other NameNodes' word.
const rivalGrace = 3

// noteGenStamp comes before any NameNode hears of a replica.
func (s *service) noteGenStamp(genStamp int64) {
	for {
		if newest := s.newest.Load(); genStamp <= newest || s.newest.CompareAndSwap(newest, genStamp) {
			return
		}
	}
}

// unheard notes a NameNode that cannot be asked, so that no command waits for its word.
func (s *service) unheard(a *actor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.polled(a, math.MaxInt64)
}

// polled notes that a NameNode has had its say since the replicas up to a generation stamp were written. It needs s.mu.
func (s *service) polled(a *actor, genStamp int64) {
	a.polled, a.polledAfter = true, genStamp
	if s.election.active != nil && !slices.ContainsFunc(s.actors.all(), func(other *actor) bool { return !other.polled }) {
		s.decide()
	}
	for _, other := range s.actors.all() {
		nudge(other.rivalPolled)
	}
}

// unpolledRivals lists the NameNodes besides a that may have given out a generation stamp unnoticed.
func (s *service) unpolledRivals(a *actor, genStamp int64) []*actor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.actors.all()), func(other *actor) bool { return other == a || other.polledAfter >= genStamp })
}

// awaitRivals holds back an order to delete replicas until the other NameNodes have had the chance to claim them.
func (a *actor) awaitRivals(ctx context.Context, o orders, cmd *pb.DatanodeCommandProto) {
	if cmd.GetBlkCmd().GetAction() != pb.BlockCommandProto_INVALIDATE {
		return
	}
	var genStamp int64
	for _, block := range cmd.GetBlkCmd().GetBlocks() {
		genStamp = max(genStamp, int64(block.GetGenStamp()))
	}
	genStamp = min(genStamp, a.service.newest.Load()) // Any later replica was here before the start.
	for _, rival := range a.service.unpolledRivals(a, genStamp) {
		nudge(rival.hurry)
	}
	graceOver, cancel := clock.After(a.opts.Clock, rivalGrace*a.settings().HeartbeatInterval-a.now().Sub(o.arrived))
	defer cancel()
	for len(a.service.unpolledRivals(a, genStamp)) > 0 {
		select {
		case <-a.rivalPolled:
		case <-graceOver:
			return
		case <-ctx.Done():
			return
		}
	}
}
