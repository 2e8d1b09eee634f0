package ipc

import (
	"context"
	"os/exec"
	"os/user"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/rpc"
)

// groupLookupTimeout bounds the wait for a directory service.
const groupLookupTimeout = 10 * time.Second

// Superusers says who may administer the node.
type Superusers struct {
	Everyone bool   // dfs.permissions.enabled is false.
	User     string // The one that the DataNode runs as.
	Group    string // dfs.permissions.superusergroup, whose members this host knows.

	StaticGroups map[string][]string // The groups of these users, in place of the host's.
}

func (s *service) forSuperusers(method rpc.Method) rpc.Method {
	return func(ctx context.Context, caller rpc.Caller, body []byte) (proto.Message, error) {
		if !s.Superusers.include(ctx, caller.User) {
			s.Log.Warn("refused a call that needs a superuser", "user", caller.User, "client", caller.Addr)
			return nil, rpc.Errorf(rpc.AccessControlException,
				"Permission denied: user %q is neither the DataNode's own nor in group %q", caller.User, s.Superusers.Group)
		}
		return method(ctx, caller, body)
	}
}

func (s Superusers) include(ctx context.Context, name string) bool {
	if s.Everyone || name != "" && name == s.User {
		return true
	}
	if name = shortName(name); name == "" || s.Group == "" {
		return false
	}
	if groups, ok := s.StaticGroups[name]; ok {
		return slices.Contains(groups, s.Group)
	}
	return inGroupByFiles(name, s.Group) || inGroupByNameService(ctx, name, s.Group)
}

// shortName is "ann" for "ann/host@REALM".
func shortName(name string) string {
	if end := strings.IndexAny(name, "/@"); end >= 0 {
		return name[:end]
	}
	return name
}

// inGroupByFiles asks /etc/passwd and /etc/group, which is all that a binary without cgo can read.
func inGroupByFiles(name, group string) bool {
	u, err := user.Lookup(name)
	if err != nil {
		return false
	}
	g, err := user.LookupGroup(group)
	if err != nil {
		return false
	}
	ids, err := u.GroupIds()
	return err == nil && slices.Contains(ids, g.Gid)
}

// inGroupByNameService asks id(1), which also knows the users of LDAP and SSSD.
func inGroupByNameService(ctx context.Context, name, group string) bool {
	if strings.Trim(name, "+0123456789 \t\n\v\f\r") == "" {
		return false // id would take it for a user's number.
	}
	ctx, cancel := context.WithTimeout(ctx, groupLookupTimeout)
	defer cancel()
	// It fails if any one group has no name, yet still prints the others.
	names, _ := exec.CommandContext(ctx, "id", "-Gnz", "--", name).Output()
	return slices.Contains(strings.Split(string(names), "\x00"), group)
}
