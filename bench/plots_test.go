package main

import (
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"ringnode/internal/cluster"
	"ringnode/internal/loadgen"
)

// leanRoundOf is a second of operations that all took the same time.
func leanRoundOf(t *testing.T, ops int64, latency, cpu time.Duration) leanSample {
	histogram := hdrhistogram.New(1, int64(10*time.Millisecond), 5)
	if err := histogram.RecordValues(int64(latency), ops); err != nil {
		t.Fatal(err)
	}
	return leanSample{cpu, loadgen.Measurement{Ops: ops, Elapsed: time.Second, Latency: histogram}}
}

func TestLeanTablesAndPlots(t *testing.T) {
	slow, fast := leanRoundOf(t, 1000, 2*time.Millisecond, time.Second/2), leanRoundOf(t, 4000, 50*time.Microsecond, time.Second/10)
	r := report{
		idle:   map[cluster.Make][]float64{cluster.Java: {0.01}, cluster.Ringnode: {0.001}},
		lean:   []leanResult{{leanRow{title: "reads", unit: perRead}, map[cluster.Make][]leanSample{cluster.Java: {slow}, cluster.Ringnode: {fast, fast}}}},
		curves: map[cluster.Make][]curvePoint{cluster.Java: {{1000, slow}}, cluster.Ringnode: {{1000, fast}, {2000, fast}}},
	}
	for _, want := range []string{
		"| reads | 1000/s / 4000/s | **4.00x** | 2.00 ms / 50.0 µs |", "| 500 µs/read / 25.0 µs/read | **20.0x** |",
		"| 2,000/s | - | 50.0 µs |", "| an idle node | 10.0 ms/s | 1.00 ms/s | **10.0x** | - |",
	} {
		if got := r.markdown(); !strings.Contains(got, want) {
			t.Errorf("no %s in\n%s", want, got)
		}
	}

	dir := t.TempDir()
	if err := r.savePlots(dir); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"ratios.png", "latency.png"} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			_, err = png.Decode(strings.NewReader(string(content)))
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
