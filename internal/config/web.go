package config

import (
	"errors"
	"fmt"
	"net/textproto"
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
	Authorizes       bool // A caller without a name is then no administrator, whatever the ACL.
	MetricsNeedAdmin bool
	ForeignFilter    string // A filter of the site's own. It may be a guard, so no page is served without it.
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

	SecretFile   string // Signs cookies. If it is empty or cannot be read, the secret is random.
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
	`username$|(zk|zookeeper)[.-]auth$|\bfs\..*(\.key|\.auth\.|\.proxy\.|\.encryption\.)|sensitive-config-keys`)

func (r *reader) web() Web {
	w := Web{
		Headers:          r.webHeaders(),
		Prometheus:       r.flag("hadoop.prometheus.endpoint.enabled"),
		Sensitive:        r.sensitiveKeys(),
		Administrators:   authorize.ACL{Everyone: true},
		Authorizes:       r.protection("hadoop.security.authorization"),
		MetricsNeedAdmin: r.protection("hadoop.security.instrumentation.requires.admin"),
	}
	if w.Authorizes {
		w.Administrators = authorize.ParseACL(r.verbatim("dfs.cluster.administrators"))
	}
	var authenticates, proxies bool
	for _, class := range r.list(keyFilters) {
		name := class // Only Hadoop's own are known by their short names.
		if strings.HasPrefix(class, "org.apache.hadoop.") {
			name = class[strings.LastIndexByte(class, '.')+1:]
		}
		switch {
		case name == "StaticUserWebFilter":
			w.StaticUser = r.text("hadoop.http.staticuser.user")
		case name == "AuthenticationFilterInitializer":
			authenticates, w.StaticUser = true, "" // It overrules the filters before it.
		case name == "ProxyUserAuthenticationFilterInitializer", name == "AuthFilterInitializer":
			authenticates, proxies, w.StaticUser = true, true, ""
		case strings.Contains(name, "Auth"):
			s, _ := r.lookup(keyFilters)
			r.reject(s, fmt.Errorf("ringnode cannot run %s, and will not serve its pages without it; use Hadoop's AuthenticationFilterInitializer", name))
		case name == class:
			w.ForeignFilter = class
			r.warn(keyFilters, "ringnode cannot run %s, which may be a guard; /jmx and the other pages are refused until it is taken out", class)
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
	headers := map[string]string{"X-Content-Type-Options": "nosniff", "X-Xss-Protection": "1; mode=block", "Cache-Control": "no-cache"}
	if r.flag("dfs.xframe.enabled") {
		headers["X-Frame-Options"] = r.choice("dfs.xframe.value", "SAMEORIGIN", "DENY", "ALLOW-FROM")
	}
	for _, key := range r.props.keys() {
		if name, ok := strings.CutPrefix(key, "hadoop.http.header."); ok && name != "" {
			headers[textproto.CanonicalMIMEHeaderKey(name)] = r.text(key)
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
		CookieDomain: r.text(key + "cookie.domain"),
		CookieLasts:  r.seconds(key + "token.validity"),
	}
	switch r.text(key + "signer.secret.provider") {
	case "", "file":
		a.SecretFile = r.path(key + "signature.secret.file")
	case "random":
	default:
		r.warn(key+"signer.secret.provider", "ringnode signs cookies with a random secret instead, so other daemons will not take them")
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

func (r *reader) sensitiveKeys() []*regexp.Regexp {
	patterns := []*regexp.Regexp{alwaysSensitive}
	for _, item := range r.list(keySensitive) {
		pattern, err := regexp.Compile(item)
		if err != nil { // Java knows more forms, such as a look ahead.
			r.warn(keySensitive, "%v; /conf hides every value instead", err)
			pattern = regexp.MustCompile("")
		}
		patterns = append(patterns, pattern)
	}
	return patterns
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
