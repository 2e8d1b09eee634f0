package namenode

import (
	"sync"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
)

// maxNotices bounds the bad blocks and errors that wait for one NameNode. More are
// dropped: a bad replica is found again by its next reader.
const maxNotices = 1 << 14

// outbox is everything that waits to be reported to one NameNode. Event loops write
// to it, so its lock is never held across I/O. The actor's reporter is its only reader.
type outbox struct {
	settings func() *config.Reports
	clock    clock.Clock
	wake     chan struct{} // Holds a token when the reporter should look again.

	mu       sync.Mutex
	reg      *registration // Nil while the NameNode would not listen.
	volumes  int           // Counts the changes to the set of volumes.
	changes  changeQueue
	prompt   bool // The changes should leave once the incremental interval allows.
	flush    bool // They should leave now.
	notices  map[notice]struct{}
	schedule schedule
	dropped  int // Changes and notices lost to the bounds, and not yet logged.
}

// work is what the reporter should do next.
type work struct {
	reg              *registration
	prompt, flush    bool
	dropped, volumes int
}

func newOutbox(settings func() *config.Reports, c clock.Clock) *outbox {
	return &outbox{
		settings: settings,
		clock:    c,
		volumes:  1, // So that the reporter takes a first look.
		wake:     make(chan struct{}, 1),
		notices:  make(map[notice]struct{}),
		schedule: schedule{interval: settings().FullInterval},
	}
}

func (o *outbox) signal() { nudge(o.wake) }

func (o *outbox) registered(reg *registration, active bool, now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.reg = reg
	if !active { // No client waits on a standby, and the full report says it all.
		o.changes = changeQueue{}
	}
	o.schedule.registered(now, o.settings().FullInitialDelay)
}

func (o *outbox) unregistered() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.reg != nil {
		o.reg.reports.Close()
		o.reg = nil
	}
}

func (o *outbox) registration() *registration {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.reg
}

// noteChange wakes the reporter only for a finished replica. Whatever arrives while
// a report is on its way leaves in the next, so batches grow with the load.
func (o *outbox) noteChange(c change) {
	o.mu.Lock()
	o.changes.add(c)
	o.enforceBound()
	wake := c.status == received && !o.prompt
	o.prompt = o.prompt || wake
	o.mu.Unlock()
	if wake {
		o.signal()
	}
}

func (o *outbox) enforceBound() {
	if o.changes.len() > maxPendingChanges {
		o.dropped += o.changes.len()
		o.changes = changeQueue{}
		o.schedule.restart(o.clock.Now())
	}
}

func (o *outbox) addNotice(n notice) {
	defer o.signal()
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.notices) >= maxNotices {
		o.dropped++
	} else {
		o.notices[n] = struct{}{}
	}
}

func (o *outbox) trigger(incremental bool, now time.Time) {
	defer o.signal()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.flush = true
	if !incremental {
		o.schedule.force(now)
	}
}

// requestFullReport has the next heartbeat ask for a lease.
func (o *outbox) requestFullReport(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.schedule.restart(now)
}

func (o *outbox) settingsChanged(now time.Time) {
	defer o.signal()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.schedule.setInterval(o.settings().FullInterval, now)
}

func (o *outbox) volumesChanged(now time.Time) {
	defer o.signal()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.volumes++
	o.schedule.storagesChanged(now)
}

func (o *outbox) tookOver(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.schedule.tookOver(now, o.settings().FullInitialDelay)
}

// beat is what a heartbeat's answer must be read against.
type beat struct {
	sent       time.Time
	wantsLease bool
	volumes    int
	newest     int64 // The highest generation stamp that the pool had been given.
}

// beginHeartbeat comes before the storages are listed.
func (o *outbox) beginHeartbeat(now time.Time) beat {
	o.mu.Lock()
	defer o.mu.Unlock()
	return beat{sent: now, wantsLease: o.schedule.wantsLease(now), volumes: o.volumes}
}

func (o *outbox) heartbeatAnswered(b beat, leaseID uint64) {
	defer o.signal()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.flush = true
	if b.volumes == o.volumes {
		o.schedule.heartbeatAnswered(lease{leaseID, b.sent, o.settings().LeaseLifetime})
	}
}

func (o *outbox) pending() Pending {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.changes.pending()
}

func (o *outbox) nextWork() work {
	o.mu.Lock()
	defer o.mu.Unlock()
	w := work{reg: o.reg, prompt: o.prompt, flush: o.flush || len(o.notices) > 0, dropped: o.dropped, volumes: o.volumes}
	o.dropped = 0
	return w
}

// takeChanges appends up to limit changes to batch, and counts those left.
func (o *outbox) takeChanges(batch []change, limit int) (_ []change, left int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.prompt, o.flush = false, false
	batch = o.changes.take(batch, limit)
	return batch, o.changes.len()
}

func (o *outbox) putBack(batch []change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range batch {
		o.changes.putBack(c)
	}
	o.enforceBound()
	o.flush = true
}

func (o *outbox) takeNotice() (notice, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for n := range o.notices {
		delete(o.notices, n)
		return n, true
	}
	return nil, false
}

func (o *outbox) beginFullReport(reg *registration, now time.Time) (attempt, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if reg != o.reg {
		return attempt{}, false
	}
	return o.schedule.begin(now)
}

func (o *outbox) endFullReport(try attempt, complete bool, now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.schedule.end(try, complete, now)
}
