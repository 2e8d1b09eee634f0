package store

import "ringnode/internal/hdfs"

// A spare is a finalized replica that was found beside one as good, and left on its disk but out of the map.
// It takes the other's place if that one's volume leaves, as when a disk is swapped for a copy of itself.

// passOver leaves on disk a replica that is not in the map. Its files count as non-DFS.
func (p *Pool) passOver(r replica) {
	r.slice.charge(-r.slice.footprint(r.place(), r.NumBytes))
	if r.state == hdfs.Finalized {
		sh := p.shardOf(r.ID)
		sh.mu.Lock()
		defer sh.mu.Unlock()
		insert(&sh.spares, r.ID, r)
	}
}

// spareOf returns the spare that can stand in for r, if there is one. The caller holds sh.mu.
func (sh *shard) spareOf(r replica) (replica, bool) {
	spare, ok := sh.spares[r.ID]
	_, invalidated := sh.invalidated[r.ID]
	return spare, ok && !invalidated && spare.Block == r.Block && !spare.slice.retired()
}

func (p *Pool) takeSpare(id int64) (replica, bool) {
	sh := p.shardOf(id)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	spare, ok := sh.spares[id]
	delete(sh.spares, id)
	return spare, ok
}

// recall puts a block's spare in service. One that it cannot is left to the directory scanner.
func (p *Pool) recall(id int64) {
	p.lock(id)
	defer p.unlock(id)
	spare, ok := p.takeSpare(id)
	r, _ := p.purge(id)
	if !ok || r.exists() {
		return
	}
	if found, err := spare.slice.look(id, spare.GenStamp); err == nil && found.Block == spare.Block && found.whole() {
		p.serveFound(r, found)
	}
}
