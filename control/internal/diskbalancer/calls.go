package diskbalancer

import (
	"context"
	"encoding/json"
	"strconv"

	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

var errDisabled = refusal("Disk Balancer is not enabled.")

// refusal begins with the words that Java has for the case, since Hadoop's client is told nothing else of it.
func refusal(format string, args ...any) error {
	return rpc.Errorf("org.apache.hadoop.hdfs.server.diskbalancer.DiskBalancerException", format, args...)
}

// Methods are the balancer's part of ClientDatanodeProtocol. All are for superusers, which the caller must see to.
func (b *Balancer) Methods() rpc.Protocol {
	return rpc.Protocol{
		"submitDiskBalancerPlan": rpc.Handle(b.submitPlan),
		"cancelDiskBalancerPlan": rpc.Handle(b.cancelPlan),
		"queryDiskBalancerPlan":  rpc.Handle(b.queryPlan),
		"getDiskBalancerSetting": rpc.Handle(b.getSetting),
	}
}

func (b *Balancer) submitPlan(_ context.Context, caller rpc.Caller, req *pb.SubmitDiskBalancerPlanRequestProto) (*pb.SubmitDiskBalancerPlanResponseProto, error) {
	s := submission{id: req.GetPlanID(), file: req.GetPlanFile(), text: req.GetPlan(), version: planVersion, anyAge: req.GetIgnoreDateCheck()}
	if req.PlanVersion != nil {
		s.version = req.GetPlanVersion()
	}
	if err := b.submit(s); err != nil {
		b.opts.Log.Warn("refused a disk balancer plan", "file", s.file, "user", caller.User, "error", err)
		return nil, err
	}
	return new(pb.SubmitDiskBalancerPlanResponseProto), nil
}

func (b *Balancer) cancelPlan(_ context.Context, _ rpc.Caller, req *pb.CancelPlanRequestProto) (*pb.CancelPlanResponseProto, error) {
	if err := b.cancel(req.GetPlanID()); err != nil {
		return nil, err
	}
	return new(pb.CancelPlanResponseProto), nil
}

func (b *Balancer) queryPlan(context.Context, rpc.Caller, *pb.QueryPlanStatusRequestProto) (*pb.QueryPlanStatusResponseProto, error) {
	s, err := b.status()
	if err != nil {
		return nil, err
	}
	steps, err := json.MarshalIndent(s.Steps, "", "  ")
	return &pb.QueryPlanStatusResponseProto{
		Result: new(uint32(s.Result)), PlanID: &s.PlanID, PlanFile: &s.PlanFile, CurrentStatus: new(string(steps)),
	}, err
}

func (b *Balancer) getSetting(_ context.Context, _ rpc.Caller, req *pb.DiskBalancerSettingRequestProto) (*pb.DiskBalancerSettingResponseProto, error) {
	if _, err := b.status(); err != nil {
		return nil, err
	}
	switch req.GetKey() {
	case "DiskBalancerBandwidth":
		return &pb.DiskBalancerSettingResponseProto{Value: new(strconv.FormatInt(b.opts.BytesPerSecond/mebibyte, 10))}, nil
	case "DiskBalancerVolumeName":
		dirs := map[string]string{}
		for _, v := range b.opts.Store.Volumes() {
			dirs[v.Storage().ID] = v.Dir()
		}
		text, err := json.Marshal(dirs)
		return &pb.DiskBalancerSettingResponseProto{Value: new(string(text))}, err
	}
	return nil, refusal("Unknown key %q", req.GetKey())
}
