// Package webauth decides who may see the HTTP port's pages, as Hadoop's filters and administrators' ACL do.
package webauth

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"ringnode/internal/authorize"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/kerberos"
)

// Options configure a [Guard].
type Options struct {
	Web        *config.Web
	Policy     *authorize.Policy
	Negotiator *kerberos.Negotiator // Needed for SPNEGO.
	Clock      clock.Clock
	Log        *slog.Logger
}

// Guard wraps handlers in the site's checks.
type Guard struct {
	Options
	names   authorize.Names
	cookies *cookies
}

// New reads the secret that signs cookies.
func New(opts Options) *Guard {
	g := &Guard{Options: opts, names: opts.Policy.Names}
	if a := opts.Web.Authentication; a != nil {
		if a.NameRules != nil {
			g.names.Rules = a.NameRules
		}
		g.cookies = newCookies(a, opts.Clock, opts.Log)
	}
	return g
}

// ForUsers admits whoever passes authentication, or only administrators if the site says so.
func (g *Guard) ForUsers(next http.Handler) http.Handler {
	return g.admitting(g.Web.MetricsNeedAdmin, next)
}

// ForAdministrators admits those in the administrators' ACL.
func (g *Guard) ForAdministrators(next http.Handler) http.Handler { return g.admitting(true, next) }

func (g *Guard) admitting(onlyAdministrators bool, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, err := g.identify(w, r)
		if err == nil && onlyAdministrators && !g.isAdministrator(r.Context(), user) {
			err = fmt.Errorf("user %.100q is not in dfs.cluster.administrators", user)
		}
		if scheme, ok := errors.AsType[challenge](err); ok {
			w.Header().Set("WWW-Authenticate", string(scheme))
			http.Error(w, err.Error(), http.StatusUnauthorized)
		} else if err != nil {
			g.Log.Warn("refused an HTTP request", "client", r.RemoteAddr, "path", r.URL.Path, "cause", err)
			http.Error(w, err.Error(), http.StatusForbidden)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (g *Guard) isAdministrator(ctx context.Context, user string) bool {
	return (user != "" || !g.Web.Authorizes) && g.Policy.IsIn(ctx, authorize.User{Short: user}, g.Web.Administrators)
}

// challenge is the scheme in which a caller should try again.
type challenge string

func (challenge) Error() string { return "Authentication required" }

// identify gives the short name of the user whom the request is for, or "" if it has none.
func (g *Guard) identify(w http.ResponseWriter, r *http.Request) (string, error) {
	if g.Web.ForeignFilter != "" {
		return "", errors.New("hadoop.http.filter.initializers names a filter that ringnode cannot run")
	}
	a := g.Web.Authentication
	if a == nil {
		return g.Web.StaticUser, nil
	}
	user, known := g.cookies.read(r)
	if !known {
		var principal string
		var err error
		if user, principal, err = g.authenticate(w, r); err != nil || user == "" {
			return g.Web.StaticUser, err
		}
		g.cookies.write(w, r, user, principal)
	}
	if other := cmp.Or(r.URL.Query().Get("doas"), r.URL.Query().Get("doAs")); a.Proxies && other != "" && other != user {
		u, err := g.Policy.Identify(r.Context(), other, user, addressOf(r))
		return u.Short, err
	}
	return user, nil
}

// authenticate gives no names for a caller who may stay anonymous.
func (g *Guard) authenticate(w http.ResponseWriter, r *http.Request) (user, principal string, _ error) {
	a := g.Web.Authentication
	if !a.SPNEGO {
		if user = r.URL.Query().Get("user.name"); user == "" && !a.Anonymous {
			return "", "", challenge("PseudoAuth")
		}
		return user, user, nil
	}
	if slices.Contains(a.OpenPaths, r.URL.Path) {
		return "", "", nil
	}
	const scheme = "Negotiate"
	encoded, ok := strings.CutPrefix(r.Header.Get("Authorization"), scheme)
	if !ok {
		return "", "", challenge(scheme)
	}
	token, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil {
		return "", "", errors.New("the Negotiate token is not in base 64")
	}
	client, proof, err := g.Negotiator.Accept(token, addressOf(r))
	if err != nil {
		return "", "", err
	}
	if proof != nil {
		w.Header().Set("WWW-Authenticate", scheme+" "+base64.StdEncoding.EncodeToString(proof))
	}
	user, err = g.names.Short(client.String())
	return user, client.String(), err
}

func addressOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // The zero address is in no list.
	return peer.Addr().Unmap()
}
