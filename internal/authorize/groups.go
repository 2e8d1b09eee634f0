package authorize

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"os/user"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// groupLookupTimeout bounds the wait for a directory service.
	groupLookupTimeout = 10 * time.Second
	// maxCachedUsers bounds the cache, since under simple authentication callers make up
	// their names. At the limit it is emptied.
	maxCachedUsers = 4096

	// maxLookups bounds the processes that such callers can have started at once. The rest wait, within the timeout.
	maxLookups = 16
)

// Groups knows users' groups as this host does. The zero value is ready, and caches nothing.
type Groups struct {
	Static   map[string][]string // The groups of these users, in place of the host's.
	CacheFor time.Duration

	mu    sync.Mutex
	cache map[string]membership
}

type membership struct {
	groups []string
	until  time.Time
}

// HasAny reports whether the user with a short name is in one of the groups. It fails if
// the host cannot tell in time.
func (g *Groups) HasAny(ctx context.Context, short string, groups ...string) (bool, error) {
	if short == "" || len(groups) == 0 {
		return false, nil
	}
	own, err := g.of(ctx, short)
	return slices.ContainsFunc(own, func(group string) bool { return slices.Contains(groups, group) }), err
}

func (g *Groups) of(ctx context.Context, short string) ([]string, error) {
	if groups, ok := g.Static[short]; ok {
		return groups, nil
	}
	g.mu.Lock()
	known := g.cache[short]
	g.mu.Unlock()
	if time.Now().Before(known.until) {
		return known.groups, nil
	}
	groups, err := groupsByNameService(ctx, short)
	if err != nil {
		return nil, fmt.Errorf("look up the groups of %q: %w", short, err)
	}
	if groups = append(groups, groupsByFiles(short)...); len(groups) == 0 {
		return nil, nil // Not kept: the user may be about to be added.
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.cache == nil || len(g.cache) >= maxCachedUsers {
		g.cache = map[string]membership{}
	}
	g.cache[short] = membership{groups, time.Now().Add(g.CacheFor)}
	return groups, nil
}

// groupsByFiles asks /etc/passwd and /etc/group, which is all that a binary without cgo can read.
func groupsByFiles(name string) (groups []string) {
	u, err := user.Lookup(name)
	if err != nil {
		return nil
	}
	ids, _ := u.GroupIds() // With no file, no groups.
	for _, id := range ids {
		if group, err := user.LookupGroupId(id); err == nil {
			groups = append(groups, group.Name)
		}
	}
	return groups
}

var lookups = make(chan struct{}, maxLookups)

// groupsByNameService asks id(1), which also knows the users of LDAP and SSSD.
func groupsByNameService(ctx context.Context, name string) ([]string, error) {
	if strings.Trim(name, "+0123456789 \t\n\v\f\r") == "" {
		return nil, nil // id would take it for a user's number.
	}
	ctx, cancel := context.WithTimeout(ctx, groupLookupTimeout)
	defer cancel()
	select {
	case lookups <- struct{}{}:
		defer func() { <-lookups }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	names, err := exec.CommandContext(ctx, "id", "-Gnz", "--", name).Output()
	// It fails for an unknown user, and if any one group has no name, yet then prints the others.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() || errors.Is(err, exec.ErrNotFound) {
		err = nil
	}
	return strings.FieldsFunc(string(names), func(r rune) bool { return r == 0 }), err
}
