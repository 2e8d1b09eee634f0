package ipc

import (
	"context"

	"ringnode/internal/config"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// reconfigurationMethods are also part of ClientDatanodeProtocol, as which dfsadmin calls them.
func (s *service) reconfigurationMethods() rpc.Protocol {
	return rpc.Protocol{
		"listReconfigurableProperties": s.forSuperusers(rpc.Handle(s.listReconfigurableProperties)),
		"startReconfiguration":         s.forSuperusers(rpc.Handle(s.startReconfiguration)),
		"getReconfigurationStatus":     s.forSuperusers(rpc.Handle(s.getReconfigurationStatus)),
	}
}

func (s *service) listReconfigurableProperties(context.Context, rpc.Caller, *pb.ListReconfigurablePropertiesRequestProto) (*pb.ListReconfigurablePropertiesResponseProto, error) {
	return &pb.ListReconfigurablePropertiesResponseProto{Name: config.Reconfigurable}, nil
}

func (s *service) startReconfiguration(_ context.Context, caller rpc.Caller, _ *pb.StartReconfigurationRequestProto) (*pb.StartReconfigurationResponseProto, error) {
	s.Log.Info("reconfiguration ordered", "user", caller.User, "client", caller.Addr)
	if err := s.Settings.Start(); err != nil {
		return nil, err
	}
	return new(pb.StartReconfigurationResponseProto), nil
}

func (s *service) getReconfigurationStatus(context.Context, rpc.Caller, *pb.GetReconfigurationStatusRequestProto) (*pb.GetReconfigurationStatusResponseProto, error) {
	status := s.Settings.Status()
	reply := &pb.GetReconfigurationStatusResponseProto{StartTime: new(max(status.Started.UnixMilli(), 0))}
	if !status.Ended.IsZero() {
		reply.EndTime = new(status.Ended.UnixMilli())
	}
	for _, change := range status.Changes {
		proto := &pb.GetReconfigurationStatusConfigChangeProto{Name: &change.Key, OldValue: &change.Old, NewValue: change.New}
		if change.Err != nil {
			proto.ErrorMessage = new(change.Err.Error())
		}
		reply.Changes = append(reply.Changes, proto)
	}
	return reply, nil
}
