package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"ringnode/internal/authorize"
	"ringnode/internal/kerberos"
)

// Web is the HTTP port, but for WebHDFS.
type Web struct {
	Headers    map[string]string // Sent with every page.
	Prometheus bool              // Serve /prom.
	Sensitive  []*regexp.Regexp  // The keys whose values /conf hides.

	Authentication   *WebAuthentication // Nil asks nobody who they are.
	StaticUser       string             // Who a caller is that nothing else names. May be empty.
	Administrators   authorize.ACL
	MetricsNeedAdmin bool
}

// WebAuthentication is Hadoop's authentication filter.
type WebAuthentication struct {
	SPNEGO    bool // Otherwise a caller's word is taken.
	Anonymous bool // Without SPNEGO: a caller need give no name.
	Proxies   bool // A caller may act for another.

	Principal kerberos.Principal // Zero: every HTTP principal in the keytab.
	Keytab    string
	NameRules []authorize.Rule // Nil: those of RPC.
	OpenPaths []string         // Served with no ticket.

	SecretFile   string // Signs cookies. With no such file, the secret is random.
	CookieDomain string
	CookieLasts  time.Duration
}

const (
	keyFilters           = "hadoop.http.filter.initializers"
	keySensitive         = "hadoop.security.sensitive-config-keys"
	keyWebAuthentication = "hadoop.http.authentication."
)

// alwaysSensitive is hidden whatever the site lists. It covers Hadoop's default list.
var alwaysSensitive = regexp.MustCompile(`(?i)secret|passw|\.pass$|credential$|oauth|token$|encryption\.(key|algorithm|context)|` +
	`^fs\..*(\.key|\.auth\.|\.proxy\.|\.encryption\.)|sensitive-config-keys`)

func (r *reader) web() Web {
	w := Web{
		Headers:          r.webHeaders(),
		Prometheus:       r.flag("hadoop.prometheus.endpoint.enabled"),
		Sensitive:        append(parsed(r, keySensitive, parsePatterns), alwaysSensitive),
		Administrators:   authorize.ACL{Everyone: true},
		MetricsNeedAdmin: r.protection("hadoop.security.instrumentation.requires.admin"),
	}
	if r.protection("hadoop.security.authorization") {
		w.Administrators = authorize.ParseACL(r.verbatim("dfs.cluster.administrators"))
	}
	var authenticates, proxies bool
	for _, class := range r.list(keyFilters) {
		switch name := class[strings.LastIndexByte(class, '.')+1:]; {
		case name == "StaticUserWebFilter":
			w.StaticUser = r.text("hadoop.http.staticuser.user")
		case name == "AuthenticationFilterInitializer":
			authenticates = true
		case name == "ProxyUserAuthenticationFilterInitializer", name == "AuthFilterInitializer":
			authenticates, proxies = true, true
		case strings.Contains(name, "Auth"):
			s, _ := r.lookup(keyFilters)
			r.reject(s, fmt.Errorf("ringnode cannot run %s, and will not serve its pages without it; use Hadoop's AuthenticationFilterInitializer", name))
		default:
			r.warn(keyFilters, "%s is ignored: ringnode runs no Java filters", name)
		}
	}
	if authenticates {
		w.Authentication = r.webAuthentication(proxies)
	}
	return w
}

func (r *reader) webHeaders() map[string]string {
	headers := map[string]string{"X-Content-Type-Options": "nosniff"}
	if r.flag("dfs.xframe.enabled") {
		headers["X-Frame-Options"] = r.choice("dfs.xframe.value", "SAMEORIGIN", "DENY", "ALLOW-FROM")
	}
	for _, key := range r.props.keys() {
		if name, ok := strings.CutPrefix(key, "hadoop.http.header."); ok && name != "" {
			headers[name] = r.text(key)
		}
	}
	return headers
}

func (r *reader) webAuthentication(proxies bool) *WebAuthentication {
	const key = keyWebAuthentication
	a := &WebAuthentication{
		SPNEGO:       r.choice(key+"type", "simple", "kerberos") == "kerberos",
		Anonymous:    r.protection(key + "simple.anonymous.allowed"),
		Proxies:      proxies,
		SecretFile:   r.path(key + "signature.secret.file"),
		CookieDomain: r.text(key + "cookie.domain"),
		CookieLasts:  r.seconds(key + "token.validity"),
	}
	if idle := durationOf(parsed(r, key+"token.max-inactive-interval", parseLong), time.Second); idle > 0 {
		a.CookieLasts = min(a.CookieLasts, idle)
	}
	if a.SPNEGO {
		a.Principal = parsed(r, key+"kerberos.principal", parseWebPrincipal)
		a.Keytab = r.path(key + "kerberos.keytab")
		a.NameRules = parsedOr(r, key+"kerberos.name.rules", nil, authorize.ParseRules)
		a.OpenPaths = r.list(key + "kerberos.endpoint.whitelist")
	}
	return a
}

func parseWebPrincipal(text string) (kerberos.Principal, error) {
	if text == "*" {
		return kerberos.Principal{}, nil
	}
	p, err := kerberos.ParsePrincipal(text)
	if err == nil && (p.Name != "HTTP" || p.Host == "") {
		err = errors.New("want HTTP/host@REALM, or * for all such in the keytab")
	}
	return p, err
}

func parsePatterns(text string) (patterns []*regexp.Regexp, _ error) {
	for _, item := range splitList(text) {
		pattern, err := regexp.Compile(item)
		if err != nil {
			return nil, err
		}
		patterns = append(patterns, pattern)
	}
	return patterns, nil
}

// Property is one key as /conf shows it.
type Property struct {
	Key, Value, Origin string
	Final, Secret      bool // A secret has no Value.
}

// Properties lists the keys in force, in order.
func (n *DataNode) Properties() []Property {
	isSecret := func(key string) bool {
		return slices.ContainsFunc(n.Web.Sensitive, func(pattern *regexp.Regexp) bool { return pattern.MatchString(key) })
	}
	var all []Property
	for _, key := range n.props.keys() {
		s := n.props.settings[key]
		p := Property{Key: key, Origin: s.origin, Final: s.final, Secret: isSecret(key)}
		if !p.Secret {
			p.Value = s.text // Not expanded, since a variable may name a secret.
		}
		all = append(all, p)
	}
	return all
}
