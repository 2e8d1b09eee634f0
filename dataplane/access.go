package dataplane

import (
	"fmt"

	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// claim is what a request would do to a block, and the token that must allow it.
type claim struct {
	token.Access
	token token.Token
	mute  bool // The peer reads no reply, so a refusal just closes the connection.
}

func claimOf(header *pb.BaseHeaderProto, mode token.Mode) claim {
	return claim{Access: token.Access{Block: wire.ExtendedBlock(header.GetBlock()), Mode: mode}, token: token.FromProto(header.GetToken())}
}

func claimToRead(header *wire.BlockHeader) claim {
	return claim{
		Access: token.Access{Block: header.Block, Mode: token.Read},
		token:  token.Token{Identifier: header.TokenIdentifier, Password: header.TokenPassword},
	}
}

// storageTypes gives the types of a request's targets. One that it leaves out is DISK.
func storageTypes(named []pb.StorageTypeProto, targets int) []hdfs.StorageType {
	types := make([]hdfs.StorageType, max(targets, len(named)))
	for i := range types {
		if types[i] = hdfs.Disk; i < len(named) {
			types[i] = hdfs.StorageType(named[i])
		}
	}
	return types
}

// admit goes on with a request about a block, once that block's pool is served and if its token allows it.
// It is the only way for a request to come by a pool.
func (x *xceiver) admit(c claim, then func()) {
	if err := atMost("bytes in a block pool's id", len(c.Block.Pool), maxPoolID); err != nil {
		x.end(err)
		return
	}
	x.block, x.claimed = c.Block, c
	x.admitClaimed(then)
}

func (x *xceiver) admitClaimed(then func()) {
	pool := x.plane.pool(x.block.Pool)
	switch {
	case pool == nil && x.now-x.started >= x.options.PoolReadyTimeout:
		x.end(fmt.Errorf("block pool %q is not served here", x.block.Pool))
		return
	case pool == nil:
		x.retryAfter(poolPollInterval, func() { x.admitClaimed(then) })
		return
	}
	if err := x.options.Keys.Check(x.claimed.token, &x.claimed.Access); err != nil {
		x.deny(pool.self, err)
		return
	}
	x.pool = pool
	then()
}

// deny has the status on which a client fetches a new token.
func (x *xceiver) deny(self hdfs.DatanodeID, cause error) {
	if x.claimed.mute {
		x.end(cause)
		return
	}
	reply := statusReply(pb.Status_ERROR_ACCESS_TOKEN, cause)
	if x.claimed.Mode == token.Write {
		reply.FirstBadLink = new(self.XferAddr(false))
	}
	x.conn.sendMessage(reply, func(error) { x.end(cause) })
}

// signedHeader starts a request that this node makes of another on its own authority.
func (p *Plane) signedHeader(access *token.Access) *pb.BaseHeaderProto {
	return baseHeader(access.Block, p.options.Keys.Sign(access).Proto())
}

func baseHeader(block hdfs.ExtendedBlock, t *pb.TokenProto) *pb.BaseHeaderProto {
	return &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(block), Token: t}
}
