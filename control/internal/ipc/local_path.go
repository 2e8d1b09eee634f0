package ipc

import (
	"context"
	"slices"

	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// getBlockLocalPathInfo serves the legacy short circuit, in which the client opens the files itself.
func (s *service) getBlockLocalPathInfo(_ context.Context, caller rpc.Caller, req *pb.GetBlockLocalPathInfoRequestProto) (*pb.GetBlockLocalPathInfoResponseProto, error) {
	if s.Kerberos != nil && (caller.Auth != rpc.Kerberos || caller.Proxy != "") {
		return nil, rpc.Errorf(rpc.AccessControlException, "Only kerberos based authentication is allowed for getBlockLocalPathInfo")
	}
	if !slices.Contains(s.LocalPathUsers, caller.Short) {
		return nil, rpc.Errorf(rpc.AccessControlException, "The user %s is not configured in dfs.block.local-path-access.user", caller.Short)
	}
	block := wire.ExtendedBlock(req.GetBlock())
	pool, err := s.pool(block.Pool)
	if err != nil {
		return nil, err
	}
	if err := s.mayRead(token.FromProto(req.GetToken()), block); err != nil {
		return nil, err
	}
	var data, meta string
	if block.Block, data, meta, err = pool.LocalPaths(block.Block); err != nil {
		return nil, asException(err)
	}
	s.Metrics.Add(metrics.BlocksGetLocalPathInfo, 1)
	return &pb.GetBlockLocalPathInfoResponseProto{Block: wire.ExtendedBlockProto(block), LocalPath: &data, LocalMetaPath: &meta}, nil
}
