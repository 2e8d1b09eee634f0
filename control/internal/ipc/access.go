package ipc

import (
	"context"
	"net/netip"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/hdfs"
	"ringnode/internal/kerberos"
	"ringnode/internal/rpc"
	"ringnode/internal/token"
)

// Superusers says who may administer the node.
type Superusers struct {
	Everyone bool   // dfs.permissions.enabled is false.
	User     string // The one that the DataNode runs as, in full.
	Group    string // dfs.permissions.superusergroup, whose members this host knows.
}

// guarded has a method served only to callers that refuse has nothing against.
func (s *service) guarded(method rpc.Method, refuse func(context.Context, rpc.Caller) *rpc.RemoteError) rpc.Method {
	return func(ctx context.Context, caller rpc.Caller, body []byte) (proto.Message, error) {
		if refusal := refuse(ctx, caller); refusal != nil {
			s.Log.Warn("refused a call", "client", caller.Addr, "cause", refusal.Message)
			return nil, refusal
		}
		return method(ctx, caller, body)
	}
}

func (s *service) forSuperusers(method rpc.Method) rpc.Method {
	return s.guarded(method, func(ctx context.Context, caller rpc.Caller) *rpc.RemoteError {
		// Tokens cross the network with each read, so a superuser's must not be worth more than its block.
		if caller.Auth == rpc.Token && s.Kerberos != nil {
			return rpc.Errorf(rpc.AccessControlException, "Permission denied: a block token does not make user %q a superuser", caller.User)
		}
		if s.Superusers.Everyone || caller.User != "" && caller.User == s.Superusers.User {
			return nil
		}
		switch member, err := s.Policy.Groups.HasAny(ctx, caller.Short, s.Superusers.Group); {
		case err != nil:
			return rpc.Errorf(rpc.AccessControlException, "Permission denied: %v", err)
		case !member:
			return rpc.Errorf(rpc.AccessControlException,
				"Permission denied: user %q is neither the DataNode's own nor in group %q", caller.User, s.Superusers.Group)
		}
		return nil
	})
}

// forDataNodes guards the calls that truncate replicas. Hadoop does so only under service authorization.
func (s *service) forDataNodes(method rpc.Method) rpc.Method {
	if s.Kerberos == nil {
		return method
	}
	return s.guarded(method, func(ctx context.Context, caller rpc.Caller) *rpc.RemoteError {
		if caller.Auth == rpc.Kerberos && caller.Proxy == "" && s.isDataNode(ctx, caller) {
			return nil
		}
		return rpc.Errorf(rpc.AuthorizationException, "User %s is not authorized for protocol %s: this service is only accessible by %v",
			caller.User, rpc.InterDatanodeProtocol, s.DataNodes.Principal)
	})
}

func (s *service) isDataNode(ctx context.Context, caller rpc.Caller) bool {
	principal, nameErr := kerberos.ParsePrincipal(caller.User)
	from, addrErr := netip.ParseAddrPort(caller.Addr)
	switch want := s.DataNodes; {
	case nameErr != nil || addrErr != nil:
		return false
	case s.Policy.Services != nil:
		return want.Principal.IsAt(ctx, principal, from.Addr())
	case want.Pattern != nil:
		return principal.Host != "" && want.Pattern.MatchString(caller.User)
	default: // From any host: this cluster may never have needed reverse DNS to agree.
		return want.Principal.On(principal.Host) == principal
	}
}

// mayRead checks a block token.
func (s *service) mayRead(t token.Token, block hdfs.ExtendedBlock) error {
	if s.Tokens == nil {
		return nil
	}
	if err := s.Tokens.Check(t, &token.Access{Block: block, Mode: token.Read}); err != nil {
		return rpc.Errorf(rpc.InvalidToken, "%v", err)
	}
	return nil
}
