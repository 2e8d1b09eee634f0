package ipc

import (
	"context"
	"errors"
	"time"

	"ringnode/internal/rpc"
	"ringnode/internal/version"
	"ringnode/internal/wire/pb"
)

func (s *service) getDatanodeInfo(context.Context, rpc.Caller, *pb.GetDatanodeInfoRequestProto) (*pb.GetDatanodeInfoResponseProto, error) {
	return &pb.GetDatanodeInfoResponseProto{LocalInfo: &pb.DatanodeLocalInfoProto{
		SoftwareVersion: new(version.Hadoop),
		ConfigVersion:   &s.ConfigVersion,
		Uptime:          new(uint64(s.Clock.Now().Sub(s.started) / time.Second)),
	}}, nil
}

func (s *service) getBalancerBandwidth(context.Context, rpc.Caller, *pb.GetBalancerBandwidthRequestProto) (*pb.GetBalancerBandwidthResponseProto, error) {
	return &pb.GetBalancerBandwidthResponseProto{Bandwidth: new(uint64(s.Node.BalancerBandwidth()))}, nil
}

func (s *service) getVolumeReport(context.Context, rpc.Caller, *pb.GetVolumeReportRequestProto) (*pb.GetVolumeReportResponseProto, error) {
	volumes := s.Node.VolumeUsage()
	if len(volumes) == 0 {
		return nil, errors.New("storage is not yet initialized")
	}
	report := new(pb.GetVolumeReportResponseProto)
	for _, v := range volumes {
		report.VolumeInfo = append(report.VolumeInfo, &pb.DatanodeVolumeInfoProto{
			Path:                     new(v.Dir),
			StorageType:              new(pb.StorageTypeProto(v.Storage.Type)),
			UsedSpace:                new(uint64(v.DfsUsed)),
			FreeSpace:                new(uint64(v.Remaining)),
			ReservedSpace:            new(uint64(v.Reserved)),
			ReservedSpaceForReplicas: new(uint64(v.ReservedForReplicas)),
			NumBlocks:                new(uint64(v.NumBlocks)),
		})
	}
	return report, nil
}

func (s *service) triggerBlockReport(ctx context.Context, _ rpc.Caller, req *pb.TriggerBlockReportRequestProto) (*pb.TriggerBlockReportResponseProto, error) {
	if err := s.Node.TriggerReport(ctx, req.GetIncremental(), req.GetNnAddress()); err != nil {
		return nil, err
	}
	return new(pb.TriggerBlockReportResponseProto), nil
}

func (s *service) evictWriters(_ context.Context, caller rpc.Caller, _ *pb.EvictWritersRequestProto) (*pb.EvictWritersResponseProto, error) {
	s.Log.Info("evicting all writers", "user", caller.User, "client", caller.Addr)
	s.Node.EvictWriters()
	return new(pb.EvictWritersResponseProto), nil
}

func (s *service) shutdownDatanode(_ context.Context, caller rpc.Caller, req *pb.ShutdownDatanodeRequestProto) (*pb.ShutdownDatanodeResponseProto, error) {
	if s.stopping.Swap(true) {
		return nil, rpc.Errorf(rpc.IOException, "Shutdown already in progress.")
	}
	s.Log.Info("shutdown ordered", "forUpgrade", req.GetForUpgrade(), "user", caller.User, "client", caller.Addr)
	s.Node.Shutdown(req.GetForUpgrade())
	return new(pb.ShutdownDatanodeResponseProto), nil
}

func (s *service) refreshNamenodes(_ context.Context, caller rpc.Caller, _ *pb.RefreshNamenodesRequestProto) (*pb.RefreshNamenodesResponseProto, error) {
	s.Log.Info("refreshing the list of NameNodes", "user", caller.User, "client", caller.Addr)
	if err := s.Node.RefreshNameNodes(); err != nil {
		return nil, err
	}
	return new(pb.RefreshNamenodesResponseProto), nil
}

func (s *service) deleteBlockPool(_ context.Context, caller rpc.Caller, req *pb.DeleteBlockPoolRequestProto) (*pb.DeleteBlockPoolResponseProto, error) {
	s.Log.Info("deletion of a block pool ordered", "pool", req.GetBlockPool(), "force", req.GetForce(), "user", caller.User, "client", caller.Addr)
	if err := s.Node.DeletePool(req.GetBlockPool(), req.GetForce()); err != nil {
		return nil, err
	}
	return new(pb.DeleteBlockPoolResponseProto), nil
}
