package sim

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// Sight is a fault or a path. The runs count each, since a check proves nothing about what never happens.
type Sight int

// The faults.
const (
	shortIO Sight = iota
	connectionReset
	networkStall
	wireFlip
	diskFlip
	diskError
	failedSync
	diskFull
	diskStall
	freeze
	kill
	powerCut
	numFaults
)

// The paths.
const (
	blockCreated Sight = iota + numFaults
	blockAppended
	hflushed
	hsynced
	blockClosed
	streamingRecovered
	nodeReplaced
	mirrorBlamed
	packetRefused
	writerAbandoned
	writerFenced
	leaseRecovered
	truncated
	replicated
	moved
	deleted
	readFinalized
	readUnfinished
	readRejected
	keptThroughKill
	keptThroughPowerCut
	storeWaited
	opCanceled
	chainBroken
	peeked

	// Those from here on take thousands of seeds to be sure of.
	appendRecovered
	closeRecovered
	rwrRecovered
	replicaTorn
	reportedCorrupt
	outOfSpace
	spliced
	preallocated
	numSights
)

var sightNames = [numSights]string{
	shortIO: "short read, write or send", connectionReset: "connection reset", networkStall: "network stall",
	wireFlip: "bit flipped on the wire", diskFlip: "bit flipped on a disk", diskError: "EIO or ENOSPC from one call",
	failedSync: "failed fsync", diskFull: "full disk", diskStall: "disk stall", freeze: "frozen process", kill: "kill", powerCut: "power cut",

	blockCreated: "block created", blockAppended: "block reopened to append", hflushed: "hflush", hsynced: "hsync", blockClosed: "block closed",
	streamingRecovered: "pipeline recovered", appendRecovered: "append recovered", closeRecovered: "close recovered",
	nodeReplaced: "node replaced by a transfer", mirrorBlamed: "mirror blamed", packetRefused: "packet refused for its checksums",
	writerAbandoned: "writer left its block", writerFenced: "lease taken from a live writer", leaseRecovered: "lease recovered",
	rwrRecovered: "lease recovered from an RWR", truncated: "block truncated", replicated: "replica copied", moved: "replica moved",
	deleted: "replica deleted", readFinalized: "read of a closed block", readUnfinished: "read of an open block",
	readRejected: "read failed its checksums", keptThroughKill: "promise checked after a kill",
	keptThroughPowerCut: "promise checked after a power cut", replicaTorn: "unsynced replica torn", reportedCorrupt: "replica reported corrupt",
	storeWaited: "wait for a lock or a writer", opCanceled: "operation canceled", chainBroken: "linked write canceled",
	peeked: "request peeked at", outOfSpace: "write met a full disk", spliced: "packet spliced", preallocated: "file preallocated",
}

// Tally counts each [Sight].
type Tally [numSights]int

// Add adds the counts of another run.
func (t *Tally) Add(other *Tally) {
	for s, n := range other {
		t[s] += n
	}
}

// Missing names what has never been seen, with or without the paths that are rare.
func (t *Tally) Missing(rareToo bool) (names []string) {
	for s, n := range t {
		if n == 0 && (rareToo || Sight(s) < appendRecovered) {
			names = append(names, sightNames[s])
		}
	}
	return names
}

func (t *Tally) String() string {
	var table strings.Builder
	for s, n := range t {
		fmt.Fprintf(&table, "%12d  %s\n", n, sightNames[s])
	}
	return table.String()
}

// recorder hashes what happens, and writes it out if asked to.
type recorder struct {
	out   io.Writer
	clock *time.Duration
	hash  uint64
	seen  Tally
}

// note records one event. It is cheap enough for every operation.
func (r *recorder) note(who, what string, a, b int) {
	for _, word := range [...]int{int(*r.clock), len(what), a, b} {
		r.hash = (r.hash<<5 | r.hash>>59 ^ uint64(word)) * 0x100000001b3
	}
	if r.out != nil {
		r.say(who, "%s %d %d", what, a, b)
	}
}

func (r *recorder) see(who string, s Sight) {
	r.seen[s]++
	r.note(who, sightNames[s], int(s), r.seen[s])
}

// say adds a line to the trace, and nothing to the hash.
func (r *recorder) say(who, format string, args ...any) {
	if r.out != nil {
		fmt.Fprintf(r.out, "%12.6f %-7s %s\n", r.clock.Seconds(), who, fmt.Sprintf(format, args...))
	}
}
