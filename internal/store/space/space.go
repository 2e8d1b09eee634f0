// Package space does the sums of disk space: how much of a volume is left for
// replicas, and which volume gets the next one. It does no I/O.
package space

import "ringnode/internal/vfs"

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

// Account works out the figures of a volume whose replicas take dfsUsed, and have been promised held more.
func Account(disk vfs.Space, reserve Reserve, dfsUsed, held int64) Figures {
	reserved := reserve.Of(disk.Total)
	capacity := max(disk.Total-reserved, 0)
	others := max(disk.Total-disk.Free-dfsUsed, 0)
	unusedReserve := max(reserved-others, 0)
	return Figures{
		Capacity:            capacity,
		DfsUsed:             dfsUsed,
		Remaining:           max(min(capacity-dfsUsed, disk.Available-unusedReserve)-held, 0),
		NonDfsUsed:          max(others-reserved, 0),
		Reserved:            reserved,
		ReservedForReplicas: held,
	}
}
