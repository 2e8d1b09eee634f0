package control

import "ringnode/control/internal/namenode"

func (n *node) CacheUsage() namenode.CacheUsage {
	stats := n.store.CacheStats()
	return namenode.CacheUsage{Capacity: stats.Capacity, Used: stats.Used}
}
