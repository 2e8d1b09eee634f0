package space

import "slices"

// Policy says how new replicas are spread over volumes. The zero value is round robin with no margin.
type Policy struct {
	// Margin is what round robin requires a volume to have left beyond the replica.
	Margin int64
	// ByAvailableSpace favours the emptier volumes. As in Hadoop, it has no margin.
	ByAvailableSpace bool
	// BalancedThreshold is the difference in free space up to which volumes count as equal.
	BalancedThreshold int64
	// PreferenceFraction is the weight of an emptier volume; a fuller one has the rest of 1.
	PreferenceFraction float64
}

// Chooser picks among the volumes of one storage type. It is not safe for concurrent use.
type Chooser struct {
	Policy
	any, emptier, fuller rotation
	// owed is the share of a replica that the emptier volumes are still due.
	// Carrying it over gives the proportions of a random draw, repeatably.
	owed float64
}

// Choose returns the index of the volume for a replica of the given size, or -1 if none has room.
func (c *Chooser) Choose(available []int64, size int64) int {
	if len(available) == 0 {
		return -1
	}
	if !c.ByAvailableSpace {
		return c.any.next(available, func(free int64) bool { return free-c.Margin > size })
	}
	least := slices.Min(available)
	isEmptier := func(free int64) bool { return free-least > c.BalancedThreshold }
	var emptier, fuller float64
	fullerHasRoom := false
	for _, free := range available {
		if isEmptier(free) {
			emptier += c.PreferenceFraction
		} else {
			fuller += 1 - c.PreferenceFraction
			fullerHasRoom = fullerHasRoom || free > size
		}
	}
	if !fullerHasRoom || !isEmptier(slices.Max(available)) {
		return c.any.next(available, func(free int64) bool { return free > size })
	}
	if c.owed += emptier / (emptier + fuller); c.owed >= 0.5 {
		c.owed--
		return c.emptier.next(available, isEmptier)
	}
	return c.fuller.next(available, func(free int64) bool { return !isEmptier(free) && free > size })
}

// rotation is where a round robin goes on.
type rotation int

func (r *rotation) next(available []int64, fits func(free int64) bool) int {
	if int(*r) >= len(available) { // Volumes have left.
		*r = 0
	}
	for step := range available {
		if i := (int(*r) + step) % len(available); fits(available[i]) {
			*r = rotation((i + 1) % len(available))
			return i
		}
	}
	return -1
}
