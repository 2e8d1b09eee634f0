package main

import "time"

// workload is a row of the table that Hadoop's client drives. java/Client.java holds what each kind does.
type workload struct {
	name, title string
	kind        string
	clients     int
	replicas    int
	files       int    // Reads share so many; a stream write makes so many for each client.
	fileBytes   int    // If not one block.
	dir         string // Where its files are, if they are not the usual ones.
	unit        unit

	pause time.Duration // Before each round.
	churn bool          // The page cache keeps nothing that is not locked.
	// moreRounds doubles the rounds of a row that varies most on a shared host: it is bound by memory bandwidth, or very short.
	moreRounds bool
	// warmUpScale stretches the warm-up of a row whose operations are so few that the JIT needs longer.
	warmUpScale int
}

// unit is what a row's CPU and rate are given for.
type unit struct {
	name string
	ops  float64 // How many of the client's operations make one.
}

var gibibyte = unit{"GiB", 1024} // A stream's operation is one MiB.

const (
	fileBytes = 128 << 20 // One block.
	readFiles = 4

	// fileCacheTime is longer than ringnode keeps the files of a replica open.
	fileCacheTime = 2500 * time.Millisecond
)

// A round of stream writes puts 1.5 GiB on disk, whatever the replication.
var workloads = []workload{
	{name: "read", title: "stream read, 4 clients", kind: "stream-read", clients: 4, files: readFiles, unit: gibibyte},
	{name: "pread64", title: "4 KiB positional reads, 64 clients", kind: "pread", clients: 64, files: readFiles, unit: unit{"read", 1}},
	{name: "pread1", title: "4 KiB positional reads, 1 client", kind: "pread", clients: 1, files: readFiles, unit: unit{"read", 1}},
	{name: "write1", title: "stream write, 1 replica, 4 clients", kind: "stream-write", clients: 4, replicas: 1, files: 3, unit: gibibyte, moreRounds: true},
	{name: "write3", title: "stream write, 3 replicas, 4 clients", kind: "stream-write", clients: 4, replicas: 3, files: 1, unit: gibibyte, moreRounds: true},
	{name: "hflush", title: "1,000-byte hflush, 3 replicas, 1 client", kind: "hflush", clients: 1, replicas: 3, unit: unit{"flush", 1}},
	{name: "small", title: "10 KiB files, 3 replicas, 16 clients", kind: "small-files", clients: 16, replicas: 3, unit: unit{"file", 1}, warmUpScale: 3},
}

// readData writes the files that the reads share. Every node gets all of them, so chance in placement plays no part.
var readData = workload{kind: "stream-write", clients: readFiles, replicas: 3, files: 1}

func (w workload) reads() bool { return w.replicas == 0 }

func (w workload) rebuilds() bool { return w.kind == "rebuild" }

// fillsCache reports whether a round's files must go before the next, lest the page cache start writing back.
func (w workload) fillsCache() bool { return w.kind == "stream-write" }
