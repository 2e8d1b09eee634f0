package authorize

import (
	"context"
	"fmt"
	"net/netip"
)

// User is a caller, with its name on this host.
type User struct {
	Name, Short string
	Proxy       *User // Who acts for the user, if not the user itself.
}

// Service says who may use one protocol. What is blocked stays so, even if it is also allowed.
type Service struct {
	Allowed, Blocked           ACL
	AllowedHosts, BlockedHosts Hosts
}

// Proxy says whom a user may act for, and from where.
type Proxy struct {
	For  ACL
	From Hosts
}

// Policy is all that decides who may connect. A look-up that fails is a refusal.
type Policy struct {
	Names    Names
	Groups   *Groups
	Proxies  map[string]Proxy   // By the proxy's short name.
	Services map[string]Service // By protocol. Nil turns service authorization off.
}

// Open is the policy of a cluster that configures none: all may connect, but not for others.
func Open() *Policy { return &Policy{Names: Names{Rules: FirstComponent}, Groups: new(Groups)} }

// Identify gives a user its short name. If proxy is not empty, it must be allowed to act for the user.
func (p *Policy) Identify(ctx context.Context, name, proxy string, from netip.Addr) (User, error) {
	short, err := p.Names.Short(name)
	u := User{Name: name, Short: short}
	if err != nil || proxy == "" {
		return u, err
	}
	u.Proxy = &User{Name: proxy}
	if u.Proxy.Short, err = p.Names.Short(proxy); err != nil {
		return u, err
	}
	grant := p.Proxies[u.Proxy.Short]
	if ok, err := grant.For.holds(ctx, u, p.Groups); !ok {
		return u, refusal(err, "User: %s is not allowed to impersonate %s", proxy, name)
	}
	if ok, err := grant.From.holds(ctx, from); !ok {
		return u, refusal(err, "Unauthorized connection for super-user: %s from IP %v", proxy, from)
	}
	return u, nil
}

// Admit checks a protocol's ACLs.
func (p *Policy) Admit(ctx context.Context, u User, protocol string, from netip.Addr) error {
	if p.Services == nil {
		return nil
	}
	service, known := p.Services[protocol]
	if !known {
		return fmt.Errorf("protocol %q is not known", protocol)
	}
	ok, err := allowedAndNotBlocked(service.Allowed, service.Blocked, func(a ACL) (bool, error) { return a.holds(ctx, u, p.Groups) })
	if !ok {
		return refusal(err, "User %s is not authorized for protocol %s: denied by configured ACL", u.Name, protocol)
	}
	ok, err = allowedAndNotBlocked(service.AllowedHosts, service.BlockedHosts, func(h Hosts) (bool, error) { return h.holds(ctx, from) })
	if !ok {
		return refusal(err, "Host %v is not authorized for protocol %s", from, protocol)
	}
	return nil
}

// IsIn reports whether an ACL holds the user. A look-up of groups that fails is a no.
func (p *Policy) IsIn(ctx context.Context, u User, acl ACL) bool {
	in, _ := acl.holds(ctx, u, p.Groups)
	return in
}

func allowedAndNotBlocked[Set any](allowed, blocked Set, holds func(Set) (bool, error)) (bool, error) {
	if ok, err := holds(allowed); !ok {
		return false, err
	}
	barred, err := holds(blocked)
	return !barred && err == nil, err
}

// refusal has Hadoop's wording, which operators search for, and the look-up that failed, if one did.
func refusal(cause error, format string, args ...any) error {
	if cause != nil {
		format, args = format+" (%w)", append(args, cause)
	}
	return fmt.Errorf(format, args...)
}
