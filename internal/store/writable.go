package store

import "ringnode/internal/hdfs"

// Writable lists the blocks whose writers may go on, for the [Store.AddPool] of a process that takes over. It never blocks.
func (p *Pool) Writable() (ids []int64) {
	for i := range p.shards {
		sh := &p.shards[i]
		sh.mu.Lock()
		for id, r := range sh.unfinished {
			if r.state == hdfs.RBW {
				ids = append(ids, id)
			}
		}
		sh.mu.Unlock()
	}
	return ids
}
