package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"ringnode/checksum"
)

const (
	keyWebHDFSNameNodes = "ringnode.webhdfs.namenodes"
	keyFilterHandlers   = "dfs.datanode.httpserver.filter.handlers"
	keyHostRules        = "dfs.web.authentication.host.allow.rules"
	keyCSRF             = "dfs.webhdfs.rest-csrf."
	keyReplaceNode      = "dfs.client.block.write.replace-datanode-on-failure."
)

// WebHDFS is the REST interface to files, and the HDFS client behind it.
type WebHDFS struct {
	// Refusal, if set, is the answer to every request: a guard was asked for that cannot be kept.
	Refusal string

	NameNodes   ClientNameNodes
	DefaultUser string         // Who a caller is that gives no name. May be empty.
	UserPattern *regexp.Regexp // Of the names that a caller may give.
	CSRF        *CSRF          // Nil is off.
	Hosts       *HostRules     // Nil lets every host read.
	IdleTimeout time.Duration  // For a caller that neither sends nor takes a byte.

	Replication    int
	Checksum       checksum.Scheme
	DialByHostName bool
	Replacement    Replacement
	MaxFailedUnits int // Of a group that is being written. If negative, as many as it has parity units.
}

// ClientNameNodes are all that a WebHDFS request may name.
type ClientNameNodes struct {
	Nameservices map[string][]string // The addresses for clients, by id.
	Addresses    []string            // host:port, unresolved.
}

// CSRF has browsers show a header that no page of another site can make them send.
type CSRF struct {
	Header         string
	IgnoredMethods []string
	Browsers       []*regexp.Regexp // Of the User-Agent.
}

// HostRules say who may read what from where. All else is refused.
type HostRules []HostRule

// HostRule lets a user read the files below a directory.
type HostRule struct {
	User    string       // "*" is anyone.
	Network netip.Prefix // The zero value is anywhere.
	Dir     string
}

// Replacement says when a write that has lost a DataNode needs another.
type Replacement struct {
	Never, Always bool // Neither is Hadoop's DEFAULT policy.
	BestEffort    bool
	MinReplicas   int
}

func (r *reader) webHDFS() WebHDFS {
	w := WebHDFS{
		NameNodes:   r.clientNameNodes(),
		DefaultUser: r.text("hadoop.http.staticuser.user"),
		IdleTimeout: r.seconds("ringnode.webhdfs.idle.timeout"),
	}
	r.readClientSettings(&w)
	// The blocks can be served all the same, so a guard that cannot be kept stops WebHDFS and not the node.
	if key, err := r.readGuards(&w); err != nil {
		w.Refusal = fmt.Sprintf("WebHDFS is off on this DataNode: %s: %v", key, err)
		r.warn(key, "%v; WebHDFS refuses every request", err)
	}
	return w
}

// readClientSettings only warns of a bad value: Java reads these keys for each request, and so starts all the same.
func (r *reader) readClientSettings(w *WebHDFS) {
	c := &reader{r.props, &findings{read: r.found.read}}
	w.Replication = c.positiveCount("dfs.replication")
	w.Checksum = checksum.Scheme{Type: c.checksumType(), BytesPerChecksum: c.positiveCount("dfs.bytes-per-checksum")}
	w.DialByHostName = c.flag("dfs.client.use.datanode.hostname")
	w.MaxFailedUnits = int(parsed(c, "dfs.client.ec.write.failed.blocks.tolerated", parseInt))
	policy := c.choice(keyReplaceNode+"policy", "DEFAULT", "ALWAYS", "NEVER", "DISABLE")
	w.Replacement = Replacement{
		Never:  policy == "NEVER" || policy == "DISABLE" || !c.flag(keyReplaceNode+"enable"),
		Always: policy == "ALWAYS", BestEffort: c.flag(keyReplaceNode + "best-effort"), MinReplicas: c.count(keyReplaceNode + "min-replication"),
	}
	for _, err := range c.found.errs {
		r.found.warn("%v; WebHDFS uses the default", err)
	}
	for _, warning := range c.found.warnings {
		r.found.warn("%s", warning)
	}
}

func (r *reader) checksumType() checksum.Type {
	const key = "dfs.checksum.type"
	known, ok := map[string]checksum.Type{"NULL": checksum.Null, "CRC32": checksum.CRC32, "CRC32C": checksum.CRC32C}[r.text(key)]
	if !ok {
		r.warn(key, "want NULL, CRC32 or CRC32C; using CRC32C")
		return checksum.CRC32C
	}
	return known
}

// readGuards names the key at fault with its error.
func (r *reader) readGuards(w *WebHDFS) (key string, err error) {
	key = "dfs.webhdfs.user.provider.user.pattern"
	if w.UserPattern, err = wholeMatch(r.text(key)); err != nil {
		return key, err
	}
	for _, class := range r.list(keyFilterHandlers) {
		switch strings.TrimPrefix(class, "org.apache.hadoop.hdfs.server.datanode.web.") {
		case "RestCsrfPreventionFilterHandler":
		case "HostRestrictingAuthorizationFilterHandler":
			if w.Hosts, err = parseHostRules(r.text(keyHostRules)); err != nil {
				return keyHostRules, err
			}
		default:
			return keyFilterHandlers, fmt.Errorf("ringnode cannot run the Java filter %s", class)
		}
	}
	if !r.protection(keyCSRF + "enabled") {
		return "", nil
	}
	w.CSRF = &CSRF{Header: r.text(keyCSRF + "custom-header"), IgnoredMethods: r.list(keyCSRF + "methods-to-ignore")}
	key = keyCSRF + "browser-useragents-regex"
	for _, pattern := range r.list(key) {
		browser, err := wholeMatch(pattern)
		if err != nil {
			return key, err
		}
		w.CSRF.Browsers = append(w.CSRF.Browsers, browser)
	}
	return "", nil
}

func wholeMatch(pattern string) (*regexp.Regexp, error) {
	return regexp.Compile("^(?:" + pattern + ")$")
}

// parseHostRules reads user,network/bits,directory, with | or a line end between rules.
func parseHostRules(text string) (*HostRules, error) {
	var rules HostRules
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '|' || r == '\n' }) {
		parts := strings.SplitN(trim(line), ",", 3)
		if len(parts) != 3 {
			return nil, fmt.Errorf("want user,network/bits,directory, not %q", line)
		}
		rule := HostRule{User: parts[0], Dir: parts[2]}
		if network := trim(parts[1]); network != "*" {
			var err error
			if rule.Network, err = netip.ParsePrefix(network); err != nil {
				return nil, fmt.Errorf("want * or network/bits, not %q", network)
			}
		}
		rules = append(rules, rule)
	}
	return &rules, nil
}

// ClientNameNodes gives the NameNodes that the files let WebHDFS use.
func (rev *Revision) ClientNameNodes() (ClientNameNodes, error) {
	r := newReader(rev.props)
	nameNodes := r.clientNameNodes()
	return nameNodes, errors.Join(r.found.errs...)
}

// clientNameNodes takes in every NameNode that is configured, also those that this node does not serve.
func (r *reader) clientNameNodes() ClientNameNodes {
	all := ClientNameNodes{Nameservices: map[string][]string{}}
	add := func(address string) {
		if address != "" && !slices.Contains(all.Addresses, address) {
			all.Addresses = append(all.Addresses, address)
		}
	}
	for _, id := range orUnnamed(r.list(keyNameservices)) {
		for _, address := range r.clientAddresses(id) {
			add(address)
			all.Nameservices[id] = append(all.Nameservices[id], address)
		}
	}
	delete(all.Nameservices, "")
	for _, name := range r.list(keyWebHDFSNameNodes) {
		if address, err := parseAddress(name); err == nil {
			add(address)
		} else if all.Nameservices[name] = r.clientAddresses(name); len(all.Nameservices[name]) == 0 {
			s, _ := r.lookup(keyWebHDFSNameNodes)
			r.reject(s, fmt.Errorf("%q is neither host:port nor a nameservice with %s", name, keyClientAddress))
		}
		for _, address := range all.Nameservices[name] {
			add(address)
		}
	}
	// It may name another kind of file system, or a nameservice.
	if address, _ := parseDefaultFS(r.text(KeyDefaultFS)); all.Nameservices[strings.TrimSuffix(address, ":"+defaultNameNodePort)] == nil {
		add(address)
	}
	return all
}

// clientAddresses passes over a bad address, which is an error only if the node is to serve that NameNode.
func (r *reader) clientAddresses(serviceID string) (addresses []string) {
	for _, nodeID := range orUnnamed(r.list(suffixed(keyNameNodeIDs, serviceID))) {
		for _, base := range []string{keyClientAddress, keyServiceAddress} {
			if address, err := parseAddress(r.text(suffixed(base, serviceID, nodeID))); err == nil {
				addresses = append(addresses, address)
				break
			}
		}
	}
	return addresses
}
