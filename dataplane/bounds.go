package dataplane

import (
	"fmt"

	"ringnode/internal/wire"
)

// What a request may name. Past any of these it is refused before it touches a replica.
const (
	// maxNodes is the most replicas that HDFS allows a block by default. A group has at most 16 units, each on a few nodes.
	maxNodes = 512
	// maxPoolID is what a directory's name can hold. Real ones have some 40 bytes.
	maxPoolID = 255
	// maxBlockSize is 128 TiB, so that the space that all writers reserve cannot overflow.
	maxBlockSize = 1 << 47
	// maxCompositeCRCs is what fits a reply: the cells of a unit of 250 GiB, or of 250 MiB at the least cell size.
	maxCompositeCRCs = 256_000
	// maxComputedSums bounds the checksums that this node computes for a packet that came without. The largest packet needs 128 KiB.
	maxComputedSums = 1 << 20
)

// atMost is the error for a number that is past its limit, if it is.
func atMost[T int | int64](what string, n, limit T) error {
	if n <= limit {
		return nil
	}
	return fmt.Errorf("%w: %d %s, and the limit is %d", wire.ErrTooLarge, n, what, limit)
}
