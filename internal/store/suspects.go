package store

import (
	"errors"
	"maps"
	"time"

	"ringnode/internal/hdfs"
)

const (
	// suspectRest is how long a verdict stands, so that readers who keep failing do not have one replica read over and over.
	suspectRest = 10 * time.Minute
	// maxRecentSuspects bounds the verdicts that a volume remembers. Further suspects get no rest.
	maxRecentSuspects = 1000
)

// Suspect has a replica verified in the background, and reported if it is corrupt. It never blocks.
func (p *Pool) Suspect(b hdfs.Block) {
	sh := p.shardOf(b.ID)
	sh.mu.Lock()
	r := p.find(sh, b.ID)
	p.store.cache.evict(sh, b.ID)
	sh.mu.Unlock()
	if r.exists() {
		r.slice.volume.suspects.add(p, b.ID)
	}
}

// verify judges a suspect. It reads through the page cache, since that is where readers met the fault.
func (p *Pool) verify(id int64) {
	r := p.get(id)
	if !r.exists() {
		return
	}
	v, suspect := r.slice.volume, p.extended(r.Block)
	v.scan.suspectsFirst.Lock()
	defer v.scan.suspectsFirst.Unlock()
	if v.scan.recent.rests(suspect, p.store.opts.Clock.Now()) {
		return
	}
	switch judged, err := p.judge(r, v.fs); {
	case judged:
		v.scan.recent.add(suspect, p.store.opts.Clock.Now())
	case !errors.Is(err, ErrChanged):
		p.log().Warn("cannot verify a replica", "block", r.Block, "error", err)
	}
}

// recentSuspects holds when each was judged. It is guarded by suspectsFirst.
type recentSuspects map[hdfs.ExtendedBlock]time.Time

func (s recentSuspects) rests(b hdfs.ExtendedBlock, now time.Time) bool {
	judged, ok := s[b]
	return ok && now.Sub(judged) < suspectRest
}

func (s *recentSuspects) add(b hdfs.ExtendedBlock, now time.Time) {
	if *s == nil {
		*s = recentSuspects{}
	}
	maps.DeleteFunc(*s, func(_ hdfs.ExtendedBlock, judged time.Time) bool { return now.Sub(judged) >= suspectRest })
	if len(*s) < maxRecentSuspects {
		(*s)[b] = now
	}
}
