package top

import "time"

// figures is what top needs of status.json, which control/internal/status makes and explains.
type figures struct {
	Now, Started           int64
	Host, Version, Unready string
	DataPort               int
	Engines                []string
	StalledLoops           []string
	FailedVolumes          []string

	Connections, Pipelines, Transfers int

	History   []second
	Volumes   []volumeTotals
	NameNodes []struct {
		Address, State, HAState string
		Silent                  bool
	}
	Clients []struct {
		Name, Where              string
		Requests, Sent, Received float64
	}
}

type second struct {
	At, Sent, Received, Reads, Writes            int64
	ReadMedian, ReadTail, StoreMedian, StoreTail time.Duration
}

type volumeTotals struct {
	Dir, Type                                  string
	Capacity, Used, Remaining, Replicas, Queue int64
	Slow                                       bool
	Read, Written, IOs, Errors                 int64
	IOTime                                     time.Duration
}
