package namenode

import (
	"errors"
	"fmt"

	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// ErrBlockTokens ends the whole node: to go on checking no tokens would open to anyone what a NameNode now guards.
var ErrBlockTokens = errors.New("a NameNode has turned block access tokens on")

// noKeys fills a field that is required, though only a NameNode's means anything.
var noKeys = &pb.ExportedBlockKeysProto{
	IsBlockTokenEnabled: new(false),
	KeyUpdateInterval:   new(uint64),
	TokenLifeTime:       new(uint64),
	CurrentKey:          &pb.BlockKeyProto{KeyId: new(uint32), ExpiryDate: new(uint64)},
}

// takeKeys moves the keys out of a new registration, which would otherwise carry them back with every call.
// Whether to sign with them is left to the first heartbeat, and so to the election.
func (a *actor) takeKeys(reg *registration) error {
	reg.keys, reg.proto.Keys = reg.proto.GetKeys(), noKeys
	err := a.opts.Keys.Merge(reg.poolID, reg.keys, false)
	if errors.Is(err, token.ErrDisagreement) && a.opts.Keys.Off() {
		return fmt.Errorf("%w: %w", ErrBlockTokens, err)
	}
	return err
}

// updateKeys takes a heartbeat's keys from any NameNode, and at once: they must not wait behind a command that is
// stuck on a disk. A NameNode sends none when it takes over, so the node then turns to the last that it did send.
func (a *actor) updateKeys(reg *registration, commands []*pb.DatanodeCommandProto, mayHaveTakenOver bool) {
	updated := false
	for _, cmd := range commands {
		if keys := cmd.GetKeyUpdateCmd().GetKeys(); keys != nil {
			reg.keys, updated = keys, true
		}
	}
	if updated || mayHaveTakenOver {
		active, _ := a.service.active()
		if err := a.opts.Keys.Merge(reg.poolID, reg.keys, active == a); err != nil {
			a.log.Warn("ignoring block keys", "error", err)
		}
	}
}
