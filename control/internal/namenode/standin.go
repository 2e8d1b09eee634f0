package namenode

import (
	"context"
	"sync"

	"ringnode/internal/config"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// Nameservices are those that the node was last told to serve.
func (m *Manager) Nameservices() []config.Nameservice {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.wanted
}

// StandIn gives a function that repeats the node's present heartbeats until ctx ends. It is for after [Manager.Run],
// so that the node does not turn stale while another process loads the volumes.
//
// Commands in the replies are dropped, and a NameNode gives them again in time. Most handovers are over before the first is sent.
func (m *Manager) StandIn() func(context.Context) {
	requests := map[*actor]*pb.HeartbeatRequestProto{}
	for a := range m.actors {
		if reg := a.outbox.registration(); reg != nil {
			requests[a] = a.heartbeatRequest(reg)
		}
	}
	return func(ctx context.Context) {
		var beating sync.WaitGroup
		for a, request := range requests {
			beating.Go(func() { a.repeatHeartbeat(ctx, request) })
		}
		beating.Wait()
	}
}

func (a *actor) repeatHeartbeat(ctx context.Context, request *pb.HeartbeatRequestProto) {
	client := a.newClient(a.address, rpc.DatanodeProtocol)
	defer client.Close()
	for a.sleep(ctx, a.settings().HeartbeatInterval) == nil {
		if err := client.Call(ctx, "sendHeartbeat", request, new(pb.HeartbeatResponseProto)); err != nil {
			a.log.Debug("a heartbeat failed during a handover", "error", err)
		}
	}
}
