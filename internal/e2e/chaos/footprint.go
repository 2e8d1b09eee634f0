package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"ringnode/internal/cluster"
)

// What may be added between the first third of the quiet points and the last. Go's collector lets the heap swing by
// some megabytes, and a few connections to the NameNode and to peers come and go.
const (
	residentSlack   = 8 * mib
	descriptorSlack = 4
)

// idleWindow outlasts the caches of connections and open files.
const idleWindow = 15 * time.Second

// footprint is what a process holds, as the kernel counts it.
type footprint struct{ resident, descriptors int }

func (f footprint) String() string {
	return fmt.Sprintf("%s resident and %d descriptors", mebibytes(f.resident), f.descriptors)
}

func measure(pid int) (footprint, error) {
	statm, statErr := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	descriptors, listErr := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	var mapped, resident int
	_, scanErr := fmt.Sscan(string(statm), &mapped, &resident)
	return footprint{resident * os.Getpagesize(), len(descriptors)}, errors.Join(statErr, listErr, scanErr)
}

// idleFootprint returns the least that a node holds over a while, since scans and reports go on even when it is idle.
func idleFootprint(ctx context.Context, node *cluster.Node) (footprint, error) {
	var samples []footprint
	for range idleWindow / retryEvery {
		if !sleep(ctx, retryEvery) {
			return footprint{}, context.Cause(ctx)
		}
		sample, err := measure(node.PID())
		if err != nil {
			return footprint{}, fmt.Errorf("measure %v: %w", node, err)
		}
		samples = append(samples, sample)
	}
	least, _ := bounds(samples)
	return least, nil
}

func bounds(samples []footprint) (least, most footprint) {
	var resident, descriptors []int
	for _, sample := range samples {
		resident, descriptors = append(resident, sample.resident), append(descriptors, sample.descriptors)
	}
	return footprint{slices.Min(resident), slices.Min(descriptors)}, footprint{slices.Max(resident), slices.Max(descriptors)}
}

// checkFlat complains if all of the last third of the quiet points stand above all of the first, by more than the slack.
func checkFlat(quiet []footprint) error {
	if len(quiet) < 2 {
		return fmt.Errorf("%d quiet points show no trend", len(quiet))
	}
	third := max(1, len(quiet)/3)
	_, early := bounds(quiet[:third])
	late, _ := bounds(quiet[len(quiet)-third:])
	if late.resident > early.resident+residentSlack || late.descriptors > early.descriptors+descriptorSlack {
		return fmt.Errorf("%w: from %v to %v", errLeak, early, late)
	}
	return nil
}
