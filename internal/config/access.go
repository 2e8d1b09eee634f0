package config

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ringnode/internal/authorize"
	"ringnode/internal/config/xmltree"
	"ringnode/internal/rpc"
)

// Access is who may use the IPC port.
type Access struct {
	Names      authorize.Names // Without the default realm, which is in krb5.conf.
	Proxies    map[string]authorize.Proxy
	Services   map[string]authorize.Service // Nil without hadoop.security.authorization.
	GroupsLast time.Duration                // How long a user's groups are remembered.
}

const keyGroupMapping = "hadoop.security.group.mapping"

// systemGroupMappings are Hadoop's ways to ask the host, as ringnode does.
var systemGroupMappings = []string{
	"JniBasedUnixGroupsMappingWithFallback", "JniBasedUnixGroupsMapping", "ShellBasedUnixGroupsMapping",
	"JniBasedUnixGroupsNetgroupMappingWithFallback", "JniBasedUnixGroupsNetgroupMapping", "ShellBasedUnixGroupsNetgroupMapping",
}

// serviceKeys begin the keys of each protocol's ACLs.
var serviceKeys = map[string]string{
	rpc.ClientDatanodeProtocol:  "security.client.datanode.protocol",
	rpc.InterDatanodeProtocol:   "security.inter.datanode.protocol",
	rpc.ReconfigurationProtocol: "security.reconfiguration.protocol",
}

func (r *reader) access() Access {
	const keyRules = "hadoop.security.auth_to_local"
	rules := authorize.FirstComponent
	if r.usesKerberos() {
		rules, _ = authorize.ParseRules("DEFAULT")
	}
	a := Access{
		Names: authorize.Names{
			Rules: parsedOr(r, keyRules, rules, authorize.ParseRules),
			MIT:   r.choice(keyRules+".mechanism", "hadoop", "mit") == "mit",
		},
		Proxies:    r.proxies(),
		GroupsLast: r.seconds("hadoop.security.groups.cache.secs"),
	}
	if r.protection("hadoop.security.authorization") {
		a.Services = r.services()
	}
	return a
}

func (r *reader) proxies() map[string]authorize.Proxy {
	const prefix, keyProvider = "hadoop.proxyuser.", "hadoop.security.impersonation.provider.class"
	if class := r.text(keyProvider); class != "" && class != "org.apache.hadoop.security.authorize.DefaultImpersonationProvider" {
		r.warn(keyProvider, "ringnode runs no Java classes, and so lets nobody act for another on its IPC port")
		return nil
	}
	proxies := map[string]authorize.Proxy{}
	for _, key := range r.props.keys() {
		if stem, ok := strings.CutSuffix(key, ".hosts"); ok && strings.HasPrefix(stem, prefix) { // With no hosts, a proxy may do nothing.
			proxies[stem[len(prefix):]] = authorize.Proxy{
				For:  authorize.NewACL(r.text(stem+".users"), r.text(stem+".groups")),
				From: parsed(r, key, authorize.ParseHosts),
			}
		}
	}
	return proxies
}

func (r *reader) services() map[string]authorize.Service {
	const defaults = "security.service.authorization.default"
	name := cmp.Or(r.props.system["hadoop.policy.file"], "hadoop-policy.xml")
	policy, found := r.withFile(name, maps.Clone(r.props.settings))
	if !found {
		r.warn("hadoop.security.authorization", "%s has no %s, so what the other files do not restrict is open to all", r.props.dir, name)
	}
	services := map[string]authorize.Service{}
	for protocol, stem := range serviceKeys {
		key := func(suffix string) string {
			if policy.props.settings[stem+suffix].hasText {
				return stem + suffix
			}
			return defaults + suffix
		}
		s := authorize.Service{
			Allowed:      authorize.ParseACL(policy.verbatim(key(".acl"))),
			Blocked:      authorize.ParseACL(policy.verbatim(key(".acl.blocked"))),
			AllowedHosts: parsed(policy, key(".hosts"), authorize.ParseHosts),
			BlockedHosts: parsed(policy, key(".hosts.blocked"), authorize.ParseHosts),
		}
		policy.checkBlocked(key(".acl.blocked"), s.Blocked)
		services[protocol] = s
	}
	return services
}

// checkBlocked refuses to block groups whose members ringnode cannot know, since it would let them in.
func (r *reader) checkBlocked(key string, blocked authorize.ACL) {
	foreign := r.asksForMore(r.props.settings[keyGroupMapping], systemGroupMappings)
	for _, group := range blocked.Groups {
		if foreign || strings.HasPrefix(group, "@") {
			s, _ := r.lookup(key)
			r.found.fail("%v: ringnode knows only the host's own groups, and no netgroups or other %s; block users by name", s, keyGroupMapping)
		}
	}
}

// withFile reads a file of the configuration directory over some settings, and reports whether it exists.
func (r *reader) withFile(name string, under map[string]setting) (*reader, bool) {
	props := *r.props
	props.settings = under
	path := name
	if !filepath.IsAbs(name) {
		path = filepath.Join(props.dir, name)
	}
	_, err := os.Lstat(path) // A broken link is an error.
	found := !errors.Is(err, fs.ErrNotExist)
	if found {
		(&fileLoader{props: &props, parser: new(xmltree.Parser)}).load(path, ".")
	}
	return &reader{&props, r.found}, found
}

// verbatim is text with its blanks, which count in ACLs and passwords.
func (r *reader) verbatim(key string) string {
	if _, ok := r.lookup(key); !ok {
		return ""
	}
	text, _ := r.props.expand(r.props.settings[key].text) // lookup has just done so.
	return text
}
