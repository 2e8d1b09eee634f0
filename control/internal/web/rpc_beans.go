package web

import (
	"strconv"
	"strings"
	"time"

	"ringnode/internal/rpc"
)

func (s *Server) rpcBeans(state *State) []bean {
	stats, port := s.opts.IPC(), strconv.Itoa(state.Self.IPCPort)
	addRate := func(values attributes, name string, timing rpc.Timing) {
		s.recent.addRate(values, series{"rpc", name}, totals{timing.Count, timing.Total}, time.Millisecond)
	}
	summary := attributes{
		"ReceivedBytes":              counter(stats.ReceivedBytes),
		"SentBytes":                  counter(stats.SentBytes),
		"RpcAuthenticationSuccesses": counter(stats.AuthenticationSuccesses),
		"RpcAuthenticationFailures":  counter(stats.AuthenticationFailures),
		"RpcAuthorizationSuccesses":  counter(stats.AuthorizationSuccesses),
		"RpcAuthorizationFailures":   counter(stats.AuthorizationFailures),
		"NumDroppedConnections":      stats.DroppedConnections,
		"NumOpenConnections":         stats.OpenConnections,
		"CallQueueLength":            stats.Waiting,
		"NumInProcessHandler":        stats.Running,
		"TotalRequests":              stats.Queued.Count,
	}
	addRate(summary, "RpcQueueTime", stats.Queued)
	addRate(summary, "RpcProcessingTime", stats.Processed)
	details := attributes{}
	for method, timing := range stats.Methods {
		addRate(details, strings.ToUpper(method[:1])+method[1:], timing)
	}
	return []bean{
		recordBean("RpcActivityForPort"+port, "rpc", state, attributes{"port": port, "serverName": "ClientDatanodeProtocolService", "Context": "rpc"}, summary),
		recordBean("RpcDetailedActivityForPort"+port, "rpcdetailed", state, attributes{"port": port, "Context": "rpcdetailed"}, details),
	}
}
