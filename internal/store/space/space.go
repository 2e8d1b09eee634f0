// Package space does the sums of disk space: how much of a volume is left for
// replicas, and which volume gets the next one. It does no I/O.
package space

import (
	"math"

	"ringnode/internal/vfs"
)

// ReserveMode says how a [Reserve] combines its two figures.
type ReserveMode uint8

// The modes of dfs.datanode.du.reserved.calculator.
const (
	Absolute     ReserveMode = iota // Bytes.
	Percentage                      // Percent of the disk.
	Conservative                    // The larger of the two.
	Aggressive                      // The smaller of the two.
)

// Reserve is the part of a disk that is kept for other uses than HDFS.
type Reserve struct {
	Mode    ReserveMode
	Bytes   int64
	Percent int64
}

// Of returns the bytes reserved on a disk of the given size.
func (r Reserve) Of(total int64) int64 {
	share := total/100*r.Percent + total%100*r.Percent/100
	switch r.Mode {
	case Percentage:
		return share
	case Conservative:
		return max(r.Bytes, share)
	case Aggressive:
		return min(r.Bytes, share)
	default:
		return r.Bytes
	}
}

// Figures are a volume's space as a NameNode is told it, in bytes.
type Figures struct {
	Capacity, DfsUsed, Remaining, NonDfsUsed int64
	Reserved                                 int64 // For other uses than HDFS.
	ReservedForReplicas                      int64 // For the rest of the replicas being written.
}

// Holdings are what a volume has of its disk.
type Holdings struct {
	Used, Held int64 // In replicas, and promised to their writers.
	// Under same-disk tiering, another volume may use the disk too.
	Ceded       float64 // The share of the capacity that is not this volume's, from 0 to 1.
	SiblingUsed int64
}

// Account works out the figures of a volume.
func Account(disk vfs.Space, reserve Reserve, h Holdings) Figures {
	reserved := reserve.Of(disk.Total)
	capacity := max(disk.Total-reserved, 0)
	if h.Ceded > 0 {
		capacity -= int64(math.Round(float64(capacity) * h.Ceded))
	}
	others := max(disk.Total-disk.Free-h.Used-h.SiblingUsed, 0)
	unusedReserve := max(reserved-others, 0)
	remaining := max(min(capacity-h.Used, disk.Available-unusedReserve)-h.Held, 0)
	if disk.NoInodes {
		remaining = 0
	}
	return Figures{
		Capacity:            capacity,
		DfsUsed:             h.Used,
		Remaining:           remaining,
		NonDfsUsed:          max(others-reserved, 0),
		Reserved:            reserved,
		ReservedForReplicas: h.Held,
	}
}
