package prom

import (
	"fmt"
	"log/slog"
	"os"
	"runtime"
	runtimemetrics "runtime/metrics"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/control/internal/web"
	"ringnode/internal/budget"
	"ringnode/internal/metrics"
	"ringnode/internal/version"
)

func (n *Node) writeProcess(p *page, state *web.State) {
	m := n.Metrics
	p.gauge("build_info", "Which ringnode this is, and which Hadoop it stands in for.").
		count(1, "version", version.Ringnode(), "hadoop_version", version.Hadoop, "go_version", runtime.Version())

	process, loops := m.Pauses(metrics.WholeProcess), m.Pauses(metrics.OneLoop)
	p.counter("pauses_total", "Times that the process or one loop stood still, by the higher threshold that each passed.").
		count(process.Info, "of", "process", "level", "info").count(process.Warn, "of", "process", "level", "warn").
		count(loops.Info, "of", "loop", "level", "info").count(loops.Warn, "of", "loop", "level", "warn")
	p.counter("paused_seconds_total", "How long they lasted. For the process, shorter delays count too.").
		value(process.Total.Seconds(), "of", "process").value(loops.Total.Seconds(), "of", "loop")
	p.counter("log_lines_total", "Lines of the log, with the repeats that were left out.").
		count(m.LogLines(slog.LevelInfo), "level", "info").count(m.LogLines(slog.LevelWarn), "level", "warn").count(m.LogLines(slog.LevelError), "level", "error")
	exported, dropped := n.Spans()
	p.counter("spans_total", "Spans that the collector has taken, and those that were lost.").
		count(exported, "outcome", "exported").count(dropped, "outcome", "dropped")

	p.gauge("process_start_time_seconds", "When the node started.").moment(state.Started)
	writeResources(p)
	writeRuntime(p)
}

// writeResources leaves out what the kernel will not tell.
func writeResources(p *page) {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		p.counter("process_cpu_seconds_total", "CPU time, the kernel's workers for the rings included.").
			value(time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds())
	}
	var mapped, resident int64
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		if _, err := fmt.Sscan(string(statm), &mapped, &resident); err == nil {
			p.gauge("process_resident_memory_bytes", "Resident memory, cached replicas included.").count(resident * int64(os.Getpagesize()))
		}
	}
	if open, err := budget.OpenDescriptors(); err == nil {
		p.gauge("process_open_fds", "Open file descriptors.").count(open)
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		p.gauge("process_max_fds", "The limit on those.").value(float64(limit.Cur))
	}
}

func writeRuntime(p *page) {
	samples := []runtimemetrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/cycles/total:gc-cycles"}}
	runtimemetrics.Read(samples)
	p.gauge("go_memstats_heap_alloc_bytes", "Go's heap in use. The loops' buffers lie outside it.").value(float64(samples[0].Value.Uint64()))
	p.counter("go_gc_cycles_total", "Garbage collections.").value(float64(samples[1].Value.Uint64()))
	p.gauge("go_goroutines", "Goroutines.").count(int64(runtime.NumGoroutine()))
}
