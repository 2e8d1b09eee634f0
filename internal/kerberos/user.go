package kerberos

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/jcmturner/gokrb5/v8/credentials"

	"ringnode/internal/smallfile"
)

// NegotiateAsUser makes a token for HTTP's Negotiate scheme on a host, from the ticket that the user's kinit has left.
func (c *Config) NegotiateAsUser(ctx context.Context, host string) ([]byte, error) {
	self, granting, err := readTicketCache(cmp.Or(os.Getenv("KRB5CCNAME"), "/tmp/krb5cc_"+strconv.Itoa(os.Getuid())))
	if err != nil {
		return nil, fmt.Errorf("%w; get a ticket with: export KRB5CCNAME=FILE:$(mktemp); kinit", err)
	}
	login := &Login{opts: Options{Config: c, Principal: self}, tickets: map[Principal]*ticket{ticketGranter(self.Realm, self.Realm): granting}}
	t, err := login.ticketFor(ctx, Principal{"HTTP", strings.ToLower(host), cmp.Or(c.realmOf(host), self.Realm)})
	if err != nil {
		return nil, err
	}
	_, token, err := initiate(self, t)
	return token, err
}

// readTicketCache gives a cache's owner and ticket-granting ticket.
func readTicketCache(name string) (self Principal, _ *ticket, _ error) {
	path := strings.TrimPrefix(name, "FILE:")
	if kind, _, ok := strings.Cut(path, ":"); ok && !strings.Contains(kind, "/") {
		return self, nil, fmt.Errorf("the ticket cache is %s, and ringnode reads only files", name)
	}
	data, err := smallfile.Read(path)
	if err != nil {
		return self, nil, fmt.Errorf("read the ticket cache: %w", err)
	}
	var cache credentials.CCache
	if err := guarded(func() error { return cache.Unmarshal(data) }); err != nil {
		return self, nil, fmt.Errorf("%s is no ticket cache", path)
	}
	if self, err = principalOf(cache.GetClientPrincipalName(), cache.GetClientRealm()); err != nil {
		return self, nil, err
	}
	entry, ok := cache.GetEntry(ticketGranter(self.Realm, self.Realm).components())
	if !ok || time.Now().After(entry.EndTime) {
		return self, nil, fmt.Errorf("%s has no ticket for %v that is still good", path, self)
	}
	t := &ticket{key: entry.Key, renewAt: entry.EndTime, end: entry.EndTime}
	return self, t, guarded(func() error { return t.sealed.Unmarshal(entry.Ticket) })
}
