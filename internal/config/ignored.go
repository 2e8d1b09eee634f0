package config

import (
	"slices"
	"strings"
)

// ignoredKeys are those that the Java DataNode reads and ringnode has no use for. A final * stands for any text.
var ignoredKeys = []struct {
	why  string
	keys []string
}{
	{"ringnode sizes its own threads and queues", []string{
		"dfs.datanode.handler.count", "dfs.datanode.block.id.layout.upgrade.threads", "dfs.datanode.parallel.volumes.load.threads.num",
		"dfs.datanode.volumes.replica-add.threadpool.size", "dfs.datanode.fsdatasetasyncdisk.max.threads.per.volume",
		"dfs.datanode.fsdatasetcache.max.threads.per.volume", "dfs.datanode.sync.behind.writes.in.background",
		"dfs.block.scanner.volume.join.timeout.ms", "ipc.server.read.threadpool.size", "ipc.server.handler.queue.size", "hadoop.http.max.threads",
	}},
	{"ringnode sizes its own buffers and tables", []string{
		"io.file.buffer.size", "dfs.datanode.ec.reconstruction.stripedread.buffer.size", "dfs.webhdfs.netty.*",
		"dfs.webhdfs.ugi.expire.after.access", "dfs.datanode.network.counts.cache.max.size",
	}},
	{"ringnode has no lock on the whole dataset", []string{
		"dfs.datanode.lock.*", "dfs.datanode.lockmanager.trace", "dfs.datanode.reconcile.blocks.batch.*",
	}},
	{"used space is counted, never measured", []string{
		"fs.du.interval", "fs.getspaceused.*", "dfs.datanode.cached-dfsused.check.interval.ms", "dfs.datanode.fixed.volume.size",
	}},
	{"every start lists the disks, and trusts no saved list of replicas", []string{"dfs.datanode.replica.cache.expiry.time"}},
	{"shared memory needs no directory", []string{"dfs.datanode.shared.file.descriptor.paths"}},
	{"ringnode keeps its own connections up, and paces its own retries and logins", []string{
		"ipc.client.connect.max.retries*", "ipc.client.connect.retry.interval", "ipc.client.connection.maxidletime",
		"hadoop.kerberos.min.seconds.before.relogin", "hadoop.kerberos.keytab.login.autorenewal.enabled",
	}},
	{"RPC always sets TCP_NODELAY, and dfs.data.transfer.server.tcpnodelay decides it for all data connections", []string{
		"ipc.client.tcpnodelay", "ipc.server.tcpnodelay", "dfs.data.transfer.client.tcpnodelay",
	}},
	{"a node under Kerberos serves no NameNode without it", []string{"ipc.client.fallback-to-simple-auth-allowed"}},
	{"the erasure codecs are built in", []string{"io.erasurecode.codec.*"}},
	{"one server answers all HTTP", []string{"dfs.datanode.http.internal-proxy.port"}},
	{"ringnode writes no such line to its log or its beans", []string{
		"dfs.datanode.metrics.logger.period.seconds", "dfs.datanode.processcommands.threshold", "dfs.metrics.session-id",
	}},
	{"it tunes a feature that ringnode lacks", []string{"dfs.datanode.pmem.cache.recovery", "dfs.pipeline.congestion.ratio", "dfs.provided.*"}},
	{"it is for Hadoop's own tests and command line", []string{
		"dfs.datanode.enable.fileio.fault.injection", "dfs.datanode.startup", "dfs.block.scanner.cursor.save.interval.ms",
	}},
	{"only a NameNode or Hadoop's commands read it", []string{
		"dfs.datanode.max.disks.to.report", "dfs.datanode.max.nodes.to.report", "dfs.disk.balancer.plan.threshold.percent",
	}},
}

// dataNodePrefixes begin the keys that can be meant for nothing but a DataNode.
var dataNodePrefixes = []string{"dfs.datanode.", "dfs.block.scanner.", "dfs.blockreport.", "dfs.disk.balancer."}

// IgnoredKey is a DataNode's key that is set, and has no effect.
type IgnoredKey struct {
	Key    string `json:"key"`
	Origin string `json:"origin"`
	Why    string `json:"why"`
}

// ignored lists them, once every key that matters has been read.
func (r *reader) ignored() (all []IgnoredKey) {
	for _, key := range r.props.keys() {
		if s := r.props.settings[key]; s.origin != originDefault && !r.found.read[key] {
			if why := r.whyIgnored(key); why != "" {
				all = append(all, IgnoredKey{s.key, s.origin, why})
			}
		}
	}
	return all
}

func listedAsIgnored(key string) (why string) {
	covers := func(pattern string) bool {
		stem, open := strings.CutSuffix(pattern, "*")
		return key == pattern || open && strings.HasPrefix(key, stem)
	}
	for _, group := range ignoredKeys {
		if slices.ContainsFunc(group.keys, covers) {
			return group.why
		}
	}
	return ""
}

// whyIgnored gives "" for a key that is another program's, or that asks for what ringnode does anyway.
func (r *reader) whyIgnored(key string) string {
	if why := listedAsIgnored(key); why != "" {
		return why
	}
	for _, feature := range unbuiltFeatures {
		switch {
		case !slices.Contains(feature.keys, key):
		case r.asksForMore(r.props.settings[key], feature.stock):
			return "ringnode does not support " + feature.name
		default:
			return ""
		}
	}
	switch {
	case !slices.ContainsFunc(dataNodePrefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) }):
		return ""
	case isDescribed(key):
		return "the other settings leave it without effect"
	default:
		return "neither ringnode nor Hadoop 3.5 has such a key; is it misspelt?"
	}
}
