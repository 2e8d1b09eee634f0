package erasure

import (
	"fmt"
	"slices"

	"ringnode/internal/hdfs"
)

// Group is a block group. Its NumBytes counts data, not parity.
type Group struct {
	hdfs.ExtendedBlock
	Policy Policy
}

// Validate checks a group that came from a peer, and the indices that came with it.
func (g Group) Validate(indices ...int) error {
	if err := g.Policy.Validate(); err != nil {
		return err
	}
	if g.ID%MaxUnits != 0 || g.NumBytes < 0 {
		return fmt.Errorf("%v of %d bytes is no block group", g.ExtendedBlock, g.NumBytes)
	}
	for _, index := range indices {
		if index < 0 || index >= g.Policy.Units() {
			return fmt.Errorf("a group of policy %v has no index %d", g.Policy, index)
		}
	}
	return nil
}

// Unit is one of the group's internal blocks.
func (g Group) Unit(index int) hdfs.ExtendedBlock {
	unit := g.ExtendedBlock
	unit.ID, unit.NumBytes = g.ID+int64(index), g.Policy.BlockLength(g.NumBytes, index)
	return unit
}

// Missing lists in ascending order the units that hold bytes and are not among those present.
func (g Group) Missing(present []int) (missing []int) {
	for index := range g.Policy.Units() {
		if g.Unit(index).NumBytes > 0 && !slices.Contains(present, index) {
			missing = append(missing, index)
		}
	}
	return missing
}
