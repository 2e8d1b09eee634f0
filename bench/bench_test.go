package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
)

func TestTablesHoldMediansRatiosAndPooledPercentiles(t *testing.T) {
	// A round of two seconds and 100 operations, which take 1 to 100 times step.
	round := func(cpuMillis int, step time.Duration) sample {
		s := sample{cpu: time.Duration(cpuMillis) * time.Millisecond, elapsed: 2 * time.Second}
		for i := range 100 {
			s.latencies = append(s.latencies, time.Duration(100-i)*step)
		}
		return s
	}
	const ms, us = time.Millisecond, time.Microsecond
	r := report{
		setup: setup{replicas: 500_000},
		workloads: []workloadResult{{workload{title: "reads", unit: unit{"read", 1}}, map[cluster.Make][]sample{
			cluster.Java:     {round(30, ms), round(90, ms), round(40, ms)},
			cluster.Ringnode: {round(10, us), round(10, us), round(8, us)},
		}, []sample{round(20, 2*us), round(16, 2*us), round(25, 2*us)}}},
		starts: map[cluster.Make][]start{cluster.Ringnode: {{time.Second, 40 << 20}, {2 * time.Second, 50 << 20}}},
	}
	for _, want := range []string{
		"| reads | 400 µs/read | 100 µs/read | **4.00x** | 3.00 to 9.00 | 2.00x |",
		"| reads | 50.0/s | 50.0/s | 50.0 ms | 50.0 µs | 99.0 ms | 99.0 µs | 50.0/s, 198 µs |",
		"| 500,000 replicas: resident memory | - | 45.0 MiB | - | 40.0 MiB to 50.0 MiB |",
	} {
		if got := r.markdown(); !strings.Contains(got, want) {
			t.Errorf("no line %s in\n%s", want, got)
		}
	}
}

func TestOnlyTheMarkedSectionIsReplaced(t *testing.T) {
	page, err := os.ReadFile("../BENCHMARKS.md")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "page.md")
	if err := os.WriteFile(path, page, 0o644); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"old\n", "new\n"} {
		if err := replaceSection(path, text); err != nil {
			t.Fatal(err)
		}
	}
	before, _, _ := strings.Cut(string(page), beginMark)
	_, after, _ := strings.Cut(string(page), endMark)
	if got, err := os.ReadFile(path); string(got) != before+beginMark+"\nnew\n\n"+endMark+after {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestOnlyAWholeRunIsPublished(t *testing.T) {
	for args, want := range map[string]bool{
		"": true, "-rounds 7": true, "-no-write": false, "-rows read,start": false, "-sides ringnode": false, "-D a=b": false,
		"-epoll=false": false,
	} {
		if o, err := parseOptions(strings.Fields(args), io.Discard); err != nil || o.publishable() != want {
			t.Errorf("%q: error %v, want publishable: %t", args, err, want)
		}
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for _, args := range []string{"-rows raed", "-sides java,java", "-sides go", "-rounds 0", "-seconds 0", "-D key", "read"} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestCPUTimeIsTheWholeProcessClock(t *testing.T) {
	own := func() time.Duration {
		var now unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now); err != nil {
			t.Fatal(err)
		}
		return time.Duration(now.Nano())
	}
	before := own()
	got, err := cpuTime([]int{os.Getpid()})
	if after := own(); err != nil || got < before || got > after {
		t.Errorf("got %v, %v; want between %v and %v", got, err, before, after)
	}
}
