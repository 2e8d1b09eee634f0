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

		MaxLockedMemory: r.size("dfs.datanode.max.locked.memory"),

		LazyWriterInterval:  max(durationOf(parsed(r, "dfs.datanode.lazywriter.interval.sec", parseInt), time.Second), minLazyWriterInterval),
		NonLocalLazyPersist: r.flag("dfs.datanode.non.local.lazy.persist"),
	}
	local.RevocationTimeout, local.RevocationPolling = r.revocation()
	if local.ShortCircuit || r.flag("dfs.client.domain.socket.data.traffic") {
		local.SocketPath = r.text(keySocket)
	}
	if local.ShortCircuit && local.SocketPath == "" && !r.flag("dfs.client.use.legacy.blockreader.local") {
		r.warn(keyShortCircuit, "has no effect, since %s is not set", keySocket)
	}
	return local
}

func (r *reader) revocation() (timeout, polling time.Duration) {
	const keyTimeout, keyPolling = "dfs.datanode.cache.revocation.timeout.ms", "dfs.datanode.cache.revocation.polling.ms"
	timeout, polling = r.millis(keyTimeout), parsed(r, keyPolling, parseMillis)
	if polling > timeout/2 {
		r.found.fail("%s is %d, and must be at most half of %s, which is %d", keyPolling, polling.Milliseconds(), keyTimeout, timeout.Milliseconds())
	}
	return timeout, within(r, keyPolling, polling, time.Millisecond, max(polling, time.Millisecond))
}
