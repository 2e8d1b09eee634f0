package sim

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	seeds     = flag.Uint64("seeds", 200, "how many seeds to run")
	first     = flag.Uint64("first", 1, "the first seed")
	keepGoing = flag.Bool("keep-going", false, "run all the seeds, though some fail")
	trace     = flag.Bool("trace", false, "print every event")
)

// enoughForRarePaths is the number of seeds from which even the rare paths must all be taken.
const enoughForRarePaths = 10_000

func TestSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(600)) // Little outlives a seed.
	var (
		mu       sync.Mutex
		seen     Tally
		failures = map[uint64]error{}
		taken    atomic.Uint64
		failed   atomic.Bool
		workers  sync.WaitGroup
		out      io.Writer
	)
	if *trace {
		out = os.Stdout
	}
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for !failed.Load() {
				seed := *first + taken.Add(1) - 1
				if seed >= *first+*seeds {
					return
				}
				result := Run(seed, out)
				mu.Lock()
				if seen.Add(&result.Seen); result.Failure != nil {
					failures[seed] = result.Failure
					failed.Store(!*keepGoing)
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()

	for _, seed := range slices.Sorted(maps.Keys(failures)) {
		t.Errorf("seed %d: %v\nreplay it with: make sim SEED=%[1]d", seed, failures[seed])
	}
	if t.Failed() || *seeds < 200 {
		return
	}
	t.Logf("%d seeds ran clean, and saw:\n%v", *seeds, &seen)
	if missing := seen.Missing(*seeds >= enoughForRarePaths); missing != nil {
		t.Errorf("no seed saw: %q", missing)
	}
}

const replayedSeeds = 8

func hashes(trace io.Writer) (all []uint64) {
	for seed := range uint64(replayedSeeds) {
		all = append(all, Run(seed, trace).Hash)
	}
	return all
}

func TestSeedsReplayExactly(t *testing.T) {
	const asChild = "SIM_PRINT_HASHES"
	want := hashes(nil)
	if os.Getenv(asChild) != "" {
		fmt.Println(want)
		return
	}
	if distinct := slices.Compact(slices.Sorted(slices.Values(want))); len(distinct) != replayedSeeds {
		t.Errorf("different seeds ran alike: %v", want)
	}
	if got := hashes(io.Discard); !slices.Equal(got, want) {
		t.Errorf("with a trace the hashes are %v, want %v", got, want)
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), asChild+"=1", "GOMAXPROCS=3")
	if got, err := child.CombinedOutput(); err != nil || !bytes.Contains(got, fmt.Append(nil, want)) {
		t.Errorf("in another process the hashes are %s (%v), want %v", got, err, want)
	}
}
