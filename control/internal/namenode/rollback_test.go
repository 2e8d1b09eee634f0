package namenode

import (
	"testing"

	"ringnode/internal/wire/pb"
)

func TestRollbackAsksWhetherTheNameNodeWasRolledBack(t *testing.T) {
	t.Parallel()
	inProgress := &pb.RollingUpgradeStatusProto{BlockPoolId: new(poolID)}
	for name, status := range map[string]*pb.RollingUpgradeStatusProto{
		"rolled back": nil, "in progress": inProgress, "finalized": {BlockPoolId: new(poolID), Finalized: new(true)},
	} {
		t.Run(name, func(t *testing.T) {
			active, standby := newNameNode(t), newNameNode(t)
			active.upgrade.Store(status)
			standby.upgrade.Store(inProgress)
			standby.standby.Store(true)
			g := hold[*pb.VersionRequestProto](active)
			node := &fakeNode{impatient: true, tune: func(o *Options) { o.Rollback = true }}
			node.start(t, []*fakeNameNode{active, standby}).awaitLog(t, errRollbackUnconfirmed.Error(), 1)
			close(g.open)
			standby.full.await(t, 1)
			if got := node.stillUpgrading.all(); len(got) != 1 || got[0] != (status != nil) {
				t.Errorf("the pool was loaded with %v", got)
			}
			if asker := active.heartbeats.all()[0].Registration.DatanodeID.GetDatanodeUuid(); asker == node.ID().UUID {
				t.Error("the node asked under its own name, which would take its commands")
			}
		})
	}
}
