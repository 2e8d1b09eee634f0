package web

import (
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/budget"
	"ringnode/internal/metrics"
)

// processBeans stand in for the JVM's, with those attributes that are as true of a Go process.
func (s *Server) processBeans(state *State) []bean {
	const mebibyte = 1 << 20
	used, committed := heap()
	var gc debug.GCStats
	debug.ReadGCStats(&gc)
	pauses := s.opts.Metrics.Pauses(metrics.WholeProcess)
	return []bean{
		recordBean("JvmMetrics", "JvmMetrics", state, attributes{"Context": "jvm", "ProcessName": "DataNode", "SessionId": nil}, attributes{
			"MemHeapUsedM":               float64(used) / mebibyte,
			"MemHeapCommittedM":          float64(committed) / mebibyte,
			"GcCount":                    counter(gc.NumGC),
			"GcTimeMillis":               counter(gc.PauseTotal.Milliseconds()),
			"GcNumInfoThresholdExceeded": counter(pauses.Info),
			"GcNumWarnThresholdExceeded": counter(pauses.Warn),
			"GcTotalExtraSleepTime":      counter(pauses.Total.Milliseconds()),
			"LogInfo":                    counter(s.opts.Metrics.LogLines(slog.LevelInfo)),
			"LogWarn":                    counter(s.opts.Metrics.LogLines(slog.LevelWarn)),
			"LogError":                   counter(s.opts.Metrics.LogLines(slog.LevelError)),
		}),
		{objectName: "java.lang:type=Memory", modelerType: "sun.management.MemoryImpl", attributes: attributes{
			"HeapMemoryUsage": attributes{"init": -1, "used": used, "committed": committed, "max": -1}, // -1 is JMX's "undefined".
		}},
		{objectName: "java.lang:type=Runtime", modelerType: "sun.management.RuntimeImpl", attributes: attributes{
			"Pid":       os.Getpid(),
			"StartTime": state.Started.UnixMilli(),
			"Uptime":    s.opts.Clock.Now().Sub(state.Started).Milliseconds(),
		}},
		{objectName: "java.lang:type=OperatingSystem", modelerType: "com.sun.management.internal.OperatingSystemImpl", attributes: systemAttributes()},
	}
}

func heap() (used, committed uint64) {
	const class = "/memory/classes/heap/"
	samples := []runtimemetrics.Sample{{Name: class + "objects:bytes"}, {Name: class + "unused:bytes"}, {Name: class + "free:bytes"}}
	runtimemetrics.Read(samples)
	used = samples[0].Value.Uint64()
	return used, used + samples[1].Value.Uint64() + samples[2].Value.Uint64()
}

// systemAttributes leaves out what the kernel will not tell.
func systemAttributes() attributes {
	values := attributes{"Name": "Linux", "Arch": runtime.GOARCH, "AvailableProcessors": runtime.NumCPU()}
	var name unix.Utsname
	if unix.Uname(&name) == nil {
		values["Version"] = unix.ByteSliceToString(name.Release[:])
	}
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil {
		unit := uint64(info.Unit)
		values["SystemLoadAverage"] = float64(info.Loads[0]) / (1 << unix.SI_LOAD_SHIFT)
		values["TotalPhysicalMemorySize"], values["FreePhysicalMemorySize"] = info.Totalram*unit, info.Freeram*unit
		values["TotalSwapSpaceSize"], values["FreeSwapSpaceSize"] = info.Totalswap*unit, info.Freeswap*unit
	}
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		values["ProcessCpuTime"] = time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Nanoseconds()
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		values["MaxFileDescriptorCount"] = limit.Cur
	}
	if open, err := budget.OpenDescriptors(); err == nil {
		values["OpenFileDescriptorCount"] = open
	}
	return values
}
