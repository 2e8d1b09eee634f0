package config

import (
	"slices"
	"strings"
)

// unbuiltFeatures are what only the Java DataNode has.
var unbuiltFeatures = []struct {
	name    string
	keys    []string
	stock   []string // Values that ask for nothing more than ringnode does.
	instead string   // What the operator must do before a start. Empty if a node can safely run without the feature.
}{
	{name: "Java plugins", keys: []string{"dfs.datanode.plugins"}, instead: "unset the key if the node can do without them, or else keep it on Java"},
	{name: "the persistent memory cache", keys: []string{"dfs.datanode.pmem.cache.dirs"}, instead: "unset the key, and cache in memory with dfs.datanode.max.locked.memory"},
	{name: "PROVIDED storage", keys: []string{"dfs.namenode.provided.enabled"}}, // It is for NameNodes. A [PROVIDED] volume is refused.
	{name: "congestion and slow-node signals in acks", keys: []string{"dfs.pipeline.ecn", "dfs.pipeline.slownode"}},
	{name: "Java socket factories", keys: []string{"hadoop.rpc.socket.factory.class.default"}, stock: []string{"StandardSocketFactory"}},
	{name: "group mappings other than the system's", keys: []string{keyGroupMapping}, stock: systemGroupMappings},
}

// checkUnbuiltFeatures gives one warning or error for each feature that is turned on.
func (r *reader) checkUnbuiltFeatures() {
	for _, feature := range unbuiltFeatures {
		i := slices.IndexFunc(feature.keys, func(key string) bool { return r.asksForMore(r.props.settings[key], feature.stock) })
		switch {
		case i < 0:
		case feature.instead != "":
			s, _ := r.lookup(feature.keys[i])
			r.found.fail("%v: ringnode does not support %s; %s", s, feature.name, feature.instead)
		default:
			r.found.warn("%v: ignored: ringnode does not support %s", r.props.settings[feature.keys[i]], feature.name)
		}
	}
	for _, key := range r.props.keys() {
		if _, known := baseDefaults[key]; strings.HasPrefix(key, "ringnode.") && !known {
			r.found.warn("%v: ringnode has no such key", r.props.settings[key])
		}
	}
}

// asksForMore reports whether a setting is anything but off, or a stock class.
func (r *reader) asksForMore(s setting, stock []string) bool {
	text, err := r.props.expand(s.text)
	return err != nil || slices.ContainsFunc(splitList(text), func(item string) bool {
		off := item == "0" || item[0] == '-' || strings.EqualFold(item, "false")
		return !off && !slices.Contains(stock, item[strings.LastIndexByte(item, '.')+1:])
	})
}
