package doctor

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"ringnode/internal/config"
	"ringnode/internal/human"
)

// What a node at its busiest takes of its limits.
const (
	filesPerConnection = 6  // A write's two sockets and two files, and the share that the data port leaves free.
	threadsPerVolume   = 80 // One for each call that a hung disk may hold, and the volume's loops.
	threadsPerCPU      = 8  // A loop, its kernel workers, and the runtime's.
)

// allowance is what the host grants this process. A service may be granted more, or less.
type allowance struct {
	files, threads, lockedMemory int64 // The hard limits, to which ringnode raises the soft ones; but threads' soft one.
	backlog                      int64
}

// Limits compares this process's limits with what the configuration may need.
func (r *Report) Limits(cfg *config.DataNode) {
	r.limits(cfg, allowance{
		files: limitOn(unix.RLIMIT_NOFILE).hard, threads: limitOn(unix.RLIMIT_NPROC).soft, lockedMemory: limitOn(unix.RLIMIT_MEMLOCK).hard,
		backlog: sysctl("net/core/somaxconn", math.MaxInt64),
	})
}

func (r *Report) limits(cfg *config.DataNode, has allowance) {
	c := r.Check("limits")
	if want := int64(cfg.Transfer.MaxConnections) * filesPerConnection; has.files < want {
		c.Warn(fmt.Sprintf("%d files may be open, and %d connections (dfs.datanode.max.transfer.threads) may need %d", has.files, cfg.Transfer.MaxConnections, want),
			fmt.Sprintf("Give the service LimitNOFILE=%d or more, or raise ulimit -Hn.", want))
	} else {
		c.OK("open files: %s", spell(has.files, strconv.FormatInt(has.files, 10)))
	}
	if want := int64(len(cfg.Storage.Volumes)*threadsPerVolume + runtime.NumCPU()*threadsPerCPU); has.threads < want {
		c.Warn(fmt.Sprintf("the user may have %d threads, and slow disks may take %d", has.threads, want),
			fmt.Sprintf("Give the service LimitNPROC=%d or more, or raise ulimit -u.", want))
	}
	if want := cfg.Local.MaxLockedMemory; has.lockedMemory < want {
		c.Fail(fmt.Sprintf("dfs.datanode.max.locked.memory is %s, and only %s may be locked", human.Bytes(want), human.Bytes(has.lockedMemory)),
			fmt.Sprintf("Give the service LimitMEMLOCK=%d or more, or raise ulimit -Hl, and run doctor under the same limit.", want))
	} else {
		c.OK("locked memory: %s", spell(has.lockedMemory, human.Bytes(has.lockedMemory)))
	}
	if want := int64(cfg.Addresses.Backlog); has.backlog < want {
		c.Warn(fmt.Sprintf("the kernel cuts ipc.server.listen.queue.size from %d to %d", want, has.backlog),
			fmt.Sprintf("Run sysctl -w net.core.somaxconn=%d.", want))
	}
}

func spell(limit int64, finite string) string {
	if limit == math.MaxInt64 {
		return "unlimited"
	}
	return finite
}

type limit struct{ soft, hard int64 }

func limitOn(resource int) limit {
	var l unix.Rlimit
	_ = unix.Getrlimit(resource, &l) // It fails only for a resource that does not exist.
	return limit{int64(min(l.Cur, math.MaxInt64)), int64(min(l.Max, math.MaxInt64))}
}

// sysctl gives fallback on a kernel that lacks the setting.
func sysctl(name string, fallback int64) int64 {
	text, _ := os.ReadFile("/proc/sys/" + name)
	if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
		return n
	}
	return fallback
}

func hasCapability(capability uint) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[capability/32].Effective&(1<<(capability%32)) != 0
}
