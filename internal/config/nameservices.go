package config

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
)

const (
	keyNameservices   = "dfs.nameservices"
	keyInternal       = "dfs.internal.nameservices"
	keyNameNodeIDs    = "dfs.ha.namenodes"
	keyServiceAddress = "dfs.namenode.servicerpc-address"
	keyClientAddress  = "dfs.namenode.rpc-address"
	keyLifeline       = "dfs.namenode.lifeline.rpc-address"
	keyResolve        = "dfs.datanode.nameservices.resolution-enabled"
	keyResolver       = "dfs.datanode.nameservices.resolver.impl"

	defaultNameNodePort = "8020"
)

// nameservices finds the NameNodes to serve.
func (r *reader) nameservices() []Nameservice {
	var (
		services []Nameservice
		missing  []string
		seen     = map[string]bool{}
		errCount = len(r.found.errs)
	)
	for _, serviceID := range orUnnamed(r.nameserviceIDs()) {
		service := Nameservice{ID: serviceID, Resolve: serviceID != "" && r.flag(suffixed(keyResolve, serviceID))}
		if service.Resolve {
			r.stockClass(suffixed(keyResolver, serviceID), "org.apache.hadoop.net", "DNSDomainNameResolver")
		}
		for _, nodeID := range orUnnamed(r.list(suffixed(keyNameNodeIDs, serviceID))) {
			key := suffixed(keyClientAddress, serviceID, nodeID)
			switch address := r.nameNodeAddress(serviceID, nodeID); {
			case address == "":
				missing = append(missing, key)
			case seen[address]:
				r.found.warn("%s: the NameNode at %s is listed twice, and served once", key, address)
			default:
				seen[address] = true
				service.NameNodes = append(service.NameNodes, NameNode{ID: nodeID, Address: address, Lifeline: r.lifelineAddress(serviceID, nodeID)})
			}
		}
		if len(service.NameNodes) > 0 {
			services = append(services, service)
		}
	}
	if len(services) == 0 && len(r.found.errs) == errCount {
		defaultFS, _ := r.lookup(KeyDefaultFS)
		r.found.fail("no NameNode address in %s: set %s to hdfs://HOST:PORT in core-site.xml, or %s in hdfs-site.xml (%v)",
			r.props.dir, KeyDefaultFS, strings.Join(missing, " and "), defaultFS)
	}
	for _, key := range missing {
		r.found.warn("%s is not set, so that NameNode is not served", key)
	}
	return services
}

func (r *reader) nameserviceIDs() []string {
	all, internal := r.list(keyNameservices), r.list(keyInternal)
	if len(internal) == 0 {
		return all
	}
	for _, id := range internal {
		if !slices.Contains(all, id) {
			s, _ := r.lookup(keyInternal)
			r.reject(s, fmt.Errorf("%s does not list %q", keyNameservices, id))
		}
	}
	return internal
}

// nameNodeAddress gives "" if there is none.
func (r *reader) nameNodeAddress(serviceID, nodeID string) string {
	for _, base := range []string{keyServiceAddress, keyClientAddress} {
		if key := suffixed(base, serviceID, nodeID); r.isSet(key) {
			return parsed(r, key, parseAddress)
		}
	}
	address := parsed(r, KeyDefaultFS, parseDefaultFS)
	if host, _, _ := net.SplitHostPort(address); slices.Contains(r.list(keyNameservices), host) {
		if nodeID != "" {
			return "" // It names the pair, not this NameNode.
		}
		r.warn(KeyDefaultFS, "taken for a host name, since %s is not set", suffixed(keyNameNodeIDs, serviceID))
	}
	return address
}

// lifelineAddress gives "" if there is none.
func (r *reader) lifelineAddress(serviceID, nodeID string) string {
	if key := suffixed(keyLifeline, serviceID, nodeID); r.isSet(key) {
		return parsed(r, key, parseAddress)
	}
	return ""
}

// parseDefaultFS gives the address in an hdfs: URI, and "" for another file system.
func parseDefaultFS(text string) (string, error) {
	authority := text // A bare host:port is an old form.
	if strings.Contains(text, "/") {
		scheme, rest, ok := strings.Cut(text, "://")
		if !ok || !strings.EqualFold(scheme, "hdfs") {
			return "", nil
		}
		authority, _, _ = strings.Cut(rest, "/")
	}
	if authority == "" || text == "local" {
		return "", nil
	}
	authority = strings.TrimSuffix(authority, ":")
	if hasPort := strings.LastIndexByte(authority, ':') > strings.LastIndexByte(authority, ']'); !hasPort {
		authority += ":" + defaultNameNodePort
	}
	address, err := parseAddress(authority)
	if err != nil {
		return "", errors.New(strings.Replace(err.Error(), "host:port", "hdfs://host:port", 1))
	}
	return address, nil
}

func (r *reader) isSet(key string) bool {
	s, ok := r.lookup(key)
	return ok && s.text != ""
}

// orUnnamed stands one unnamed item in for none.
func orUnnamed(ids []string) []string {
	if len(ids) == 0 {
		return []string{""}
	}
	return ids
}

func suffixed(key string, ids ...string) string {
	return strings.Join(slices.DeleteFunc(append([]string{key}, ids...), func(id string) bool { return id == "" }), ".")
}
