package namenode

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

var errRollbackUnconfirmed = errors.New("-rollback waits for another NameNode, since this standby is still in a rolling upgrade")

// StillUpgrading reports whether a pool's NameNode, as the pool was loaded, knew of a rolling upgrade.
// If so it was not rolled back. Only a node that was started with -rollback finds out.
func (m *Manager) StillUpgrading(pool string) bool {
	s := m.serviceOf(pool)
	return s != nil && s.upgrading.Load()
}

// contradictsRollback asks what -rollback must know before the pool loads. Only the reply to a heartbeat tells of
// rolling upgrades. One from a UUID that is not registered gets that reply, and changes nothing in the NameNode.
func (a *actor) contradictsRollback(ctx context.Context, ns hdfs.Namespace) (bool, error) {
	if !a.opts.Rollback || a.service.pool.Load() != nil {
		return false, nil
	}
	stranger := a.opts.Node.ID()
	stranger.UUID = uuid.NewString()
	var reply pb.HeartbeatResponseProto
	if err := a.heartbeats.Call(ctx, "sendHeartbeat", &pb.HeartbeatRequestProto{Registration: registrationProto(stranger, ns)}, &reply); err != nil {
		return false, err
	}
	status := rollingUpgrade(&reply, ns.Pool)
	// A standby that is bootstrapped after a rollback gets an image from within the upgrade.
	if status == hdfs.RollingUpgradeInProgress && reply.GetHaStatus().GetState() != pb.NNHAStatusHeartbeatProto_ACTIVE {
		return false, errRollbackUnconfirmed
	}
	return status != hdfs.NoRollingUpgrade, nil
}
