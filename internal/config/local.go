package config

import "time"

// minLazyWriterInterval keeps an interval of 0, which means at once, from spinning.
const minLazyWriterInterval = 100 * time.Millisecond

func (r *reader) local() Local {
	const keyShortCircuit, keySocket = "dfs.client.read.shortcircuit", "dfs.domain.socket.path"
	local := Local{
		ShortCircuit: r.flag(keyShortCircuit),
		SharedMemory: parsed(r, "dfs.short.circuit.shared.memory.watcher.interrupt.check.ms", parseInt) > 0,
		PathUsers:    r.list("dfs.block.local-path-access.user"),

		MaxLockedMemory:   r.size("dfs.datanode.max.locked.memory"),
		RevocationTimeout: r.millis("dfs.datanode.cache.revocation.timeout.ms"),
		RevocationPolling: positive(r, "dfs.datanode.cache.revocation.polling.ms", parseMillis),

		LazyWriterInterval:  max(durationOf(parsed(r, "dfs.datanode.lazywriter.interval.sec", parseInt), time.Second), minLazyWriterInterval),
		NonLocalLazyPersist: r.flag("dfs.datanode.non.local.lazy.persist"),
	}
	if local.ShortCircuit || r.flag("dfs.client.domain.socket.data.traffic") {
		local.SocketPath = r.text(keySocket)
	}
	if local.ShortCircuit && local.SocketPath == "" && !r.flag("dfs.client.use.legacy.blockreader.local") {
		r.warn(keyShortCircuit, "has no effect, since %s is not set", keySocket)
	}
	return local
}
