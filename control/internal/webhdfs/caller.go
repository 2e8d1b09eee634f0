package webhdfs

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"ringnode/internal/config"
	"ringnode/internal/token"
)

// caller is who a request claims to be from. The NameNode checks the claim.
type caller struct {
	user  string
	proxy string       // Who acts for user, if that is another.
	token *token.Token // Nil without Kerberos.
}

func (x *exchange) identify() (caller, error) {
	if text := x.params.text("delegation"); text != "" && x.opts.Tokens {
		delegation, owner, err := token.ParseDelegation(text)
		if err != nil {
			return caller{}, fmt.Errorf("the parameter delegation is %w", err)
		}
		return caller{user: owner, token: &delegation}, nil
	}
	cfg, name := &x.opts.Config, x.params.text("user.name")
	if name != "" && !cfg.UserPattern.MatchString(name) {
		return caller{}, illegalArgument("Invalid value: %q does not belong to the domain %v", name, cfg.UserPattern)
	}
	if name = cmp.Or(name, cfg.DefaultUser); name == "" {
		return caller{}, &exception{http.StatusForbidden, ioException, "Cannot determine the user: give user.name"}
	}
	if other := x.params.text("doas"); other != "" {
		return caller{user: other, proxy: name}, nil
	}
	return caller{user: name}, nil
}

func (x *exchange) checkCSRF() error {
	csrf := x.opts.Config.CSRF
	if csrf == nil || slices.Contains(csrf.IgnoredMethods, x.r.Method) || len(x.r.Header.Values(csrf.Header)) > 0 ||
		!slices.ContainsFunc(csrf.Browsers, func(browser *regexp.Regexp) bool { return browser.MatchString(x.r.UserAgent()) }) {
		return nil
	}
	return illegalArgument("Missing Required Header for CSRF Vulnerability Protection")
}

// checkHost applies the rules on who may read from where. With a token the user is its owner, whatever user.name says.
func (x *exchange) checkHost() error {
	rules := x.opts.Config.Hosts
	if rules == nil {
		return nil
	}
	peer, _ := netip.ParseAddrPort(x.r.RemoteAddr) // No network holds the zero address.
	host, user := peer.Addr().Unmap().WithZone(""), cmp.Or(x.caller.proxy, x.caller.user)
	climbs := strings.Contains(x.path+"/", "/../")
	if !climbs && slices.ContainsFunc(*rules, func(rule config.HostRule) bool {
		return (rule.User == "*" || rule.User == user) && (!rule.Network.IsValid() || rule.Network.Contains(host)) &&
			rule.Dir != "" && strings.HasPrefix(x.path, strings.TrimSuffix(rule.Dir, "/")+"/")
	}) {
		return nil
	}
	return &exception{http.StatusForbidden, accessControlException, fmt.Sprintf("WebHDFS is configured write-only for %s@%v for file: %s", user, host, x.path)}
}
