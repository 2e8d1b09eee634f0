package namenode

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// leaseLifetime is Hadoop's default. Some NameNodes answer a report on a lapsed
	// lease as if they had taken it (HDFS-16942), so the node keeps time itself.
	leaseLifetime = 5 * time.Minute
	// maxReportBackoff is the longest pause between attempts at a full report.
	maxReportBackoff = 2 * time.Minute
)

// lease is a NameNode's permission to send a full report. A triggered report goes without: id 0.
type lease struct {
	id    uint64
	asked time.Time
}

func (l lease) lapsed(now time.Time) bool { return l.id != 0 && now.Sub(l.asked) >= leaseLifetime }

// attempt is one try at a full report.
type attempt struct {
	lease     lease
	round     int
	delivered []string // Storages that the NameNode already has. Sending one again can cost the lease (HDFS-17093).
	split     bool     // An earlier attempt failed, perhaps for its size.
}

// schedule decides when one NameNode gets a full report. It does no I/O and reads no clock.
type schedule struct {
	interval time.Duration

	due       time.Time
	periodic  bool // The report that is due is one of the regular series.
	forced    bool // It does not wait for a lease.
	round     int  // Counts the calls for a fresh report, which void any attempt under way.
	delivered []string
	failures  int

	known   bool // The NameNode has had a heartbeat. It goes on distrusting a storage that is reported before one.
	lease   lease
	sending bool
}

// registered starts over, with a report at a random moment within maxDelay.
func (s *schedule) registered(now time.Time, maxDelay time.Duration) {
	s.restart(now.Add(randomBelow(maxDelay)))
	s.known, s.lease, s.failures = false, lease{}, 0
}

// restart calls for a report of every storage.
func (s *schedule) restart(at time.Time) {
	s.due, s.periodic, s.delivered = at, false, nil
	s.round++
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
	if granted.id != 0 {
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
	try := attempt{lease: s.lease, round: s.round, delivered: slices.Clone(s.delivered), split: s.failures > 0}
	s.sending, s.forced, s.lease = true, false, lease{}
	return try, true
}

func (s *schedule) end(try attempt, complete bool, now time.Time) {
	s.sending = false
	if try.round != s.round {
		return
	}
	if !complete {
		s.due = now.Add(min(retryInterval<<min(s.failures, 10), maxReportBackoff))
		s.periodic, s.delivered = false, try.delivered
		s.failures++
		return
	}
	switch {
	case !s.periodic: // A cluster's nodes start together, and should not report together for ever.
		s.due = now.Add(randomBelow(s.interval))
	case !now.Before(s.due):
		s.due = s.due.Add(now.Sub(s.due).Truncate(s.interval) + s.interval)
	}
	s.periodic, s.delivered, s.failures = true, nil, 0
}

func randomBelow(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return rand.N(limit)
}
