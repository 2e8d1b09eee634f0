package authorize

import "context"

// IsIn reports whether an ACL holds the user. A look-up of groups that fails is a no.
func (p *Policy) IsIn(ctx context.Context, u User, acl ACL) bool {
	in, _ := acl.holds(ctx, u, p.Groups)
	return in
}
