package scanner

import (
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"ringnode/internal/hdfs"
)

// statistics are what /blockScannerReport shows of one volume.
type statistics struct {
	mu sync.Mutex
	figures
}

type figures struct {
	minutes [60]struct{ number, bytes int64 } // The last hour's reads, by the minute's number modulo 60.

	blocksInPeriod, blocks, scans, errors int64
	last                                  hdfs.ExtendedBlock
	scanning                              bool
	nextScan, periodEnd                   time.Time
}

func (s *statistics) read(now time.Time, bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	number := now.Unix() / 60
	minute := &s.minutes[uint64(number)%60]
	if minute.number != number {
		minute.number, minute.bytes = number, 0
	}
	minute.bytes += int64(bytes)
}

func (s *statistics) begin(periodEnd time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scans++
	s.scanning, s.blocksInPeriod, s.periodEnd = true, 0, periodEnd
}

func (s *statistics) rest(until time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scanning, s.nextScan = false, until
}

func (s *statistics) scanned(b hdfs.ExtendedBlock, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.last = b; err != nil {
		s.errors++
		return
	}
	s.blocks++
	s.blocksInPeriod++
}

func (s *statistics) snapshot() figures {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.figures
}

func (f figures) bytesLastHour(now time.Time) (bytes int64) {
	for _, minute := range f.minutes {
		if now.Unix()/60-minute.number < 60 {
			bytes += minute.bytes
		}
	}
	return bytes
}

// Progress is how one volume's scanner stands.
type Progress struct {
	Dir                                   string
	Scanning                              bool
	BlocksInPeriod, Errors, BytesLastHour int64
	NextScan                              time.Time // Unless it is scanning.
}

// Progress is nil if the scanner is off. It never blocks.
func (s *Volumes) Progress() []Progress {
	if !s.enabled() {
		return nil
	}
	all := []Progress{}
	for _, scanner := range s.running() {
		f := scanner.stats.snapshot()
		all = append(all, Progress{scanner.volume.Dir(), f.scanning, f.blocksInPeriod, f.errors, f.bytesLastHour(s.opts.Clock.Now()), f.nextScan})
	}
	return all
}

// ServeHTTP keeps to the labels and columns of Java's page, which scripts parse.
func (s *Volumes) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if !s.enabled() {
		fmt.Fprint(w, "Periodic block scanner is not running. Please check the datanode log if this is unexpected.")
		return
	}
	fmt.Fprint(w, "Block Scanner Statistics\n\n")
	for _, scanner := range s.running() {
		v := scanner.volume
		fmt.Fprintf(w, "Block scanner information for volume %s with base path %s\n", v.Storage().ID, v.Dir())
		scanner.stats.snapshot().print(w, s.opts.Clock.Now())
	}
}

func (f figures) print(w io.Writer, now time.Time) {
	row := func(label string, value any) { fmt.Fprintf(w, "%-34s: %57v\n", label, value) }
	hoursUntil := func(t time.Time) string { return fmt.Sprintf("%.3f", max(t.Sub(now).Hours(), 0)) }
	row("Bytes verified in last hour", f.bytesLastHour(now))
	row("Blocks scanned in current period", f.blocksInPeriod)
	row("Blocks scanned since restart", f.blocks)
	row("Block pool scans since restart", f.scans)
	row("Block scan errors since restart", f.errors)
	if !f.scanning {
		row("Hours until next block pool scan", hoursUntil(f.nextScan))
	}
	if !f.periodEnd.IsZero() {
		row("Hours until possible pool rescan", hoursUntil(f.periodEnd))
	}
	last := "none"
	if f.last.Pool != "" {
		last = f.last.String()
	}
	row("Last block scanned", last)
	row("More blocks to scan in period", f.scanning)
	fmt.Fprintln(w)
}
