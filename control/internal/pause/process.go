package pause

import (
	"bytes"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	unknownCause = "unknown"

	// signalDelay is how long a SIGCONT may take to reach us, after the timers that it let go.
	signalDelay = 50 * time.Millisecond

	// A pause is put down to page faults if there was one for each such time of it, about a disk's seek.
	faultTime = 20 * time.Millisecond
)

// evidence is the running totals of what can hold up a process.
type evidence struct {
	collecting, throttled time.Duration
	majorFaults           int64
}

// cause names what grew enough since an earlier time to account for a pause.
func (e evidence) cause(earlier evidence, pause time.Duration) string {
	collecting, throttled, faults := e.collecting-earlier.collecting, e.throttled-earlier.throttled, e.majorFaults-earlier.majorFaults
	switch {
	case collecting >= pause/2:
		return fmt.Sprintf("the garbage collector held it for %v", collecting.Round(time.Millisecond))
	case throttled >= pause/2:
		return fmt.Sprintf("its cgroup's CPU quota held it for %v", throttled.Round(time.Millisecond))
	case faults > int64(pause/faultTime):
		return fmt.Sprintf("%d of its pages had to be read from disk: memory is short", faults)
	default:
		return unknownCause + ": the machine or its container may have been frozen or overloaded"
	}
}

// processWatch keeps the evidence from just before a pause.
type processWatch struct {
	continued chan os.Signal
	cpuStat   *os.File // Of the cgroup; nil without cgroup v2.
	buffer    [1024]byte
	gc        debug.GCStats
	last      evidence
}

func watchProcess() *processWatch {
	w := &processWatch{continued: make(chan os.Signal, 1), cpuStat: openCPUStat()}
	signal.Notify(w.continued, unix.SIGCONT)
	w.note()
	return w
}

func openCPUStat() *os.File {
	groups, _ := os.ReadFile("/proc/self/cgroup") // Without it, one cause goes unnamed.
	for line := range strings.Lines(string(groups)) {
		if group, ok := strings.CutPrefix(strings.TrimSpace(line), "0::"); ok {
			if file, err := os.Open(filepath.Join("/sys/fs/cgroup", group, "cpu.stat")); err == nil {
				return file
			}
		}
	}
	return nil
}

func (w *processWatch) close() {
	signal.Stop(w.continued)
	if w.cpuStat != nil {
		_ = w.cpuStat.Close() // It was only read.
	}
}

// note gathers the evidence anew.
func (w *processWatch) note() {
	select {
	case <-w.continued: // After a stop too short to count.
	default:
	}
	debug.ReadGCStats(&w.gc)
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for a bad argument.
	w.last = evidence{collecting: w.gc.PauseTotal, majorFaults: usage.Majflt}
	if w.cpuStat != nil {
		n, _ := w.cpuStat.ReadAt(w.buffer[:], 0) // It always meets the end.
		w.last.throttled = throttledTime(w.buffer[:n])
	}
}

func throttledTime(cpuStat []byte) time.Duration {
	_, rest, _ := bytes.Cut(cpuStat, []byte("\nthrottled_usec "))
	digits, _, _ := bytes.Cut(rest, []byte("\n"))
	micros, _ := strconv.ParseInt(string(digits), 10, 64) // A cgroup without the CPU controller has no such line.
	return time.Duration(micros) * time.Microsecond
}

// explain gives the cause of a pause since the last note, and takes the next.
func (w *processWatch) explain(pause time.Duration) string {
	select {
	case <-w.continued:
		w.note()
		return "it was stopped by a signal"
	case <-time.After(signalDelay):
		earlier := w.last
		w.note()
		return w.last.cause(earlier, pause)
	}
}
