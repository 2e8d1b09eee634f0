package namenode

import (
	"math/rand/v2"
	"time"
)

const (
	// maxReportBackoff is the longest pause between attempts at a full report.
	maxReportBackoff = 2 * time.Minute

	// A NameNode that takes over while in the safe mode of its start discards reports without a word. So
	// one that does not call the node's storages fresh gets more: after 10 s, 40 s, 160 s and so on, to 43 min.
	firstRepeatDelay = 10 * time.Second
	maxRepeats       = 5
)

// lease is a NameNode's permission to send a full report. A triggered report goes without: id 0. Some
// NameNodes answer a report on a lapsed lease as if they had taken it (HDFS-16942), so the node keeps time itself.
type lease struct {
	id       uint64
	asked    time.Time
	lifetime time.Duration
}

func (l lease) lapsed(now time.Time) bool { return l.id != 0 && now.Sub(l.asked) >= l.lifetime }

// progress is how far the attempts at one full report have come, by storage id.
type progress struct {
	delivered []string  // The NameNode has these. Sending one again can cost the lease (HDFS-17093).
	failed    []string  // Their call failed, the latest at the end. They go last, so that they hide no other.
	since     time.Time // The first failure.
}

// attempt is one try at a full report.
type attempt struct {
	progress
	lease lease
	round int
	split bool // An earlier attempt failed, perhaps for its size.
	fresh bool // The NameNode has answered that none of the node's storages is stale.
}

// schedule decides when one NameNode gets a full report. It does no I/O and reads no clock.
type schedule struct {
	interval time.Duration

	due      time.Time
	periodic bool // The report that is due is one of the regular series.
	forced   bool // It does not wait for a lease.
	round    int  // Counts the calls for a fresh report, which void any attempt under way.
	progress progress
	failures int

	unconfirmed bool // The NameNode has taken over, and is yet to call the storages fresh.
	repeats     int

	known   bool // The NameNode has had a heartbeat. It goes on distrusting a storage that is reported before one.
	lease   lease
	sending bool
	ended   time.Time // Of the last attempt.
}

// registered starts over, with a report at a random moment within maxDelay.
func (s *schedule) registered(now time.Time, maxDelay time.Duration) {
	s.restart(now.Add(randomBelow(maxDelay)))
	s.known, s.lease, s.failures, s.unconfirmed = false, lease{}, 0, false
}

// restart calls for a report of every storage.
func (s *schedule) restart(at time.Time) {
	s.due, s.periodic, s.progress = at, false, progress{}
	s.round++
}

// storagesChanged calls for a report once a heartbeat has named the storages.
func (s *schedule) storagesChanged(now time.Time) {
	s.restart(now)
	s.known = false
}

// tookOver follows a failover. The new active NameNode calls every storage stale, and deletes no
// surplus replica, until it gets another report. The regular one could be six hours away.
func (s *schedule) tookOver(now time.Time, maxDelay time.Duration) {
	at := now.Add(randomBelow(maxDelay))
	if s.due.Before(at) {
		at = s.due
	}
	s.restart(at)
	s.unconfirmed, s.repeats = true, 0
}

// setInterval brings the next regular report forward, if it is further off than the new interval.
func (s *schedule) setInterval(interval time.Duration, now time.Time) {
	s.interval = interval
	if s.periodic && s.due.Sub(now) > interval {
		s.due = now.Add(randomBelow(interval))
	}
}

func (s *schedule) force(now time.Time) {
	s.restart(now)
	s.forced = true
}

// wantsLease is false while a report is on its way, since a new lease would cancel that report's.
func (s *schedule) wantsLease(now time.Time) bool {
	underWay := s.sending || s.forced || s.lease.id != 0
	return !underWay && !now.Before(s.due)
}

func (s *schedule) heartbeatAnswered(granted lease) {
	s.known = true
	// The end of a report ends any lease, also one that was granted while a triggered report was on its way.
	if granted.id != 0 && !s.sending && !granted.asked.Before(s.ended) {
		s.lease = granted
	}
}

// begin starts an attempt, if one may start. The caller must call end.
func (s *schedule) begin(now time.Time) (attempt, bool) {
	if s.lease.lapsed(now) {
		s.lease = lease{}
	}
	if !s.known || s.lease.id == 0 && !s.forced {
		return attempt{}, false
	}
	try := attempt{progress: s.progress, lease: s.lease, round: s.round, split: s.failures > 0}
	s.sending, s.forced, s.lease = true, false, lease{}
	return try, true
}

func (s *schedule) end(try attempt, complete bool, now time.Time) {
	s.sending, s.ended = false, now
	if try.round != s.round {
		return
	}
	if !complete {
		s.due = now.Add(min(retryInterval<<min(s.failures, 10), maxReportBackoff))
		s.periodic, s.progress = false, try.progress
		if try.since.IsZero() {
			s.progress.since = now
		} else if now.Sub(try.since) >= s.interval { // One storage's trouble must not end the others' regular reports.
			s.progress.delivered, s.progress.since = nil, now
		}
		s.failures++
		return
	}
	switch {
	case !s.periodic: // A cluster's nodes start together, and should not report together for ever.
		s.due = now.Add(randomBelow(s.interval))
	case !now.Before(s.due):
		s.due = s.due.Add(now.Sub(s.due).Truncate(s.interval) + s.interval)
	}
	s.periodic, s.progress, s.failures = true, progress{}, 0

	s.unconfirmed = s.unconfirmed && !try.fresh && s.repeats < maxRepeats
	if again := now.Add(firstRepeatDelay << (2 * s.repeats)); s.unconfirmed && again.Before(s.due) {
		s.due, s.periodic = again, false
		s.repeats++
	}
}

func randomBelow(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return rand.N(limit)
}
