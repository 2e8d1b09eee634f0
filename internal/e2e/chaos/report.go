package main

import (
	"context"
	"fmt"
	"log"
	"maps"
	"slices"
	"sync"
	"time"
)

type figure int

const (
	bytesAcknowledged figure = iota
	bytesCompared
	clientCalls
	stormSeconds
	cleanAudits

	// These are counted by kind.
	processFaults
	replicaFaults
	fileChanges
	failedCalls

	figureCount
)

// tally holds a run's figures.
type tally struct {
	mu     sync.Mutex
	totals [figureCount]int
	kinds  [figureCount]map[string]int
}

func (t *tally) add(f figure, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.totals[f] += n
}

func (t *tally) count(f figure, kind string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.kinds[f] == nil {
		t.kinds[f] = map[string]int{}
	}
	t.kinds[f][kind]++
	t.totals[f]++
}

func (t *tally) get(f figure) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.totals[f]
}

func (t *tally) printKinds(title string, f figure) {
	t.mu.Lock()
	defer t.mu.Unlock()
	printRow(title, t.totals[f])
	for _, kind := range slices.Sorted(maps.Keys(t.kinds[f])) {
		printRow("  "+kind, t.kinds[f][kind])
	}
}

func printRow(title string, value any) { fmt.Printf("%-40s %v\n", title, value) }

func mebibytes(n int) string { return fmt.Sprintf("%.1f MiB", float64(n)/mib) }

func (t *trial) showProgress(ctx context.Context, start time.Time) {
	for sleep(ctx, progressEvery) {
		now, err := measure(t.survivor.PID())
		if err != nil {
			t.abort(fmt.Errorf("measure %v: %w", t.survivor, err))
			return
		}
		log.Printf("== %v: %d faults, %s acknowledged, %s compared, %d of %d calls failed; %v has %v",
			time.Since(start).Round(time.Second), t.tally.get(processFaults)+t.tally.get(replicaFaults),
			mebibytes(t.tally.get(bytesAcknowledged)), mebibytes(t.tally.get(bytesCompared)),
			t.tally.get(failedCalls), t.tally.get(clientCalls), t.survivor, now)
	}
}

func (t *trial) summarize(took time.Duration) {
	fmt.Println()
	printRow("Time", took.Round(time.Second))
	printRow("  under load and faults", time.Duration(t.tally.get(stormSeconds))*time.Second)
	t.tally.printKinds("Faults of processes", processFaults)
	t.tally.printKinds("Faults of replicas", replicaFaults)
	t.tally.printKinds("Changes to files", fileChanges)
	printRow("Acknowledged", mebibytes(t.tally.get(bytesAcknowledged)))
	printRow("Read and compared", mebibytes(t.tally.get(bytesCompared)))
	printRow("Client calls", t.tally.get(clientCalls))
	t.tally.printKinds("Client calls that failed", failedCalls)
	printRow("Audits passed", t.tally.get(cleanAudits))

	accusations := t.falseAccusations()
	printRow("Undamaged replicas reported as corrupt", len(accusations))
	for _, line := range accusations {
		fmt.Println(" ", line)
	}

	printRow("The ringnode that never stopped, idle",
		fmt.Sprintf("may grow by %s and %d descriptors", mebibytes(residentSlack), descriptorSlack))
	for i, idle := range t.quiet {
		printRow(fmt.Sprint("  after round ", i+1), idle)
	}
}
