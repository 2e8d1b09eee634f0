package files

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

const (
	reservedSetting = "100m"
	reserved        = 100 << 20
)

func (r rig) accountsForSpace(t *testing.T, kept file) {
	r.waitAccounted(t)
	f := newFile("/space", 20*block+123)
	r.put(t, f, usual, r.Nodes()...)
	r.waitAccounted(t)

	expect.OK(t, r.Node(0).Restart(t.Context(), cluster.Ringnode))
	r.waitAccounted(t)

	r.remove(t, f)
	r.waitAccounted(t)
	r.java.wantServed(t, r.Node(0), kept)
}

// waitAccounted waits until `dfsadmin -report` agrees with every node's disk, to the byte. Each has one volume.
func (r rig) waitAccounted(t *testing.T) {
	t.Helper()
	expect.OK(t, r.WaitFor(t.Context(), "the report to match the disks", func(context.Context) error {
		report := r.java.dfsadmin(t, "-report", "-live")
		for _, node := range r.Nodes() {
			var disk unix.Statfs_t
			expect.OK(t, unix.Statfs(node.Volumes[0], &disk))
			capacity := int64(disk.Blocks)*disk.Frsize - reserved
			replicas, used := finalized(t, node)
			got := figuresOf(report, node)
			// Others share the disk, so what remains has only bounds.
			if got["Configured Capacity"] != capacity || got["DFS Used"] != used || got["Num of Blocks"] != replicas ||
				got["DFS Remaining"] <= 0 || got["DFS Remaining"]+got["Non DFS Used"]+used > capacity {
				return fmt.Errorf("%v has %d replicas in %d of %d bytes, but reports %v", node, replicas, used, capacity, got)
			}
		}
		return nil
	}))
}

// figuresOf returns the whole numbers in a node's paragraph of `dfsadmin -report`, by label.
func figuresOf(report string, node *cluster.Node) map[string]int64 {
	_, paragraph, _ := strings.Cut(report, "Name: "+node.Addr+" ")
	paragraph, _, _ = strings.Cut(paragraph, "\n\n")
	figures := map[string]int64{}
	for line := range strings.SplitSeq(paragraph, "\n") {
		label, value, _ := strings.Cut(line, ": ")
		value, _, _ = strings.Cut(value, " ")
		if n, err := strconv.ParseInt(value, 10, 64); err == nil {
			figures[label] = n
		}
	}
	return figures
}
