package namenode

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"ringnode/control/internal/pace"
	"ringnode/internal/config"
)

// sameAddress reports whether two host:port pairs name one server. An operator
// may give a NameNode's IP address where the configuration has its name.
func sameAddress(ctx context.Context, a, b string) bool {
	hostA, portA, errA := net.SplitHostPort(a)
	hostB, portB, errB := net.SplitHostPort(b)
	if errA != nil || errB != nil || portA != portB {
		return false
	}
	if hostA == hostB {
		return true
	}
	ipsA, errA := net.DefaultResolver.LookupHost(ctx, hostA)
	ipsB, errB := net.DefaultResolver.LookupHost(ctx, hostB)
	return errA == nil && errB == nil && slices.ContainsFunc(ipsA, func(ip string) bool { return slices.Contains(ipsB, ip) })
}

// lookUpPeriod is every how many heartbeats a name that stands for several NameNodes is looked up again.
const lookUpPeriod = 10

// followNames keeps an actor for each address of the NameNodes' names. A name that fails to resolve keeps those that it had.
func (s *service) followNames(ctx context.Context, names []config.NameNode) {
	opts := &s.manager.opts
	trouble := &trouble{log: opts.Log, clock: opts.Clock, message: "cannot resolve a NameNode's name; will keep trying"}
	found := make([][]config.NameNode, len(names))
	var served []config.NameNode
	for {
		pause := lookUpPeriod * s.manager.reports().HeartbeatInterval
		for i, name := range names {
			if nameNodes, err := expand(ctx, name); err == nil {
				found[i] = nameNodes
			} else if ctx.Err() == nil {
				trouble.report(err)
				pause = min(pause, refusalInterval)
			}
		}
		if all := slices.Concat(found...); !slices.Equal(all, served) {
			served = all
			s.mu.Lock()
			if ctx.Err() == nil {
				s.setNameNodes(all)
			}
			s.mu.Unlock()
		}
		if pace.Sleep(ctx, opts.Clock, pause) != nil {
			return
		}
	}
}

// expand returns a NameNode for each address of a name, with the name's ports.
func expand(ctx context.Context, name config.NameNode) ([]config.NameNode, error) {
	host, port, err := net.SplitHostPort(name.Address)
	if err != nil {
		return nil, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	slices.SortFunc(ips, netip.Addr.Compare) // IPv4 first.
	var nameNodes []config.NameNode
	for _, ip := range slices.Compact(ips) {
		if ip.Is4() != ips[0].Is4() {
			break // A NameNode with an address of each kind must not get two actors.
		}
		nameNode := config.NameNode{ID: name.ID, Address: net.JoinHostPort(ip.String(), port)}
		if _, lifelinePort, err := net.SplitHostPort(name.Lifeline); err == nil {
			nameNode.Lifeline = net.JoinHostPort(ip.String(), lifelinePort)
		}
		nameNodes = append(nameNodes, nameNode)
	}
	return nameNodes, nil
}
