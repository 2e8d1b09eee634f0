package doctor

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// oldestKernel has open file description locks and memfd_create, which both engines need.
var oldestKernel = []int{3, 17}

// Kernel checks the running kernel's version.
func (c Check) Kernel() {
	var names unix.Utsname
	_ = unix.Uname(&names) // It fails only for a bad pointer.
	c.kernel(unix.ByteSliceToString(names.Release[:]))
}

func (c Check) kernel(release string) {
	var major, minor int
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err == nil && slices.Compare([]int{major, minor}, oldestKernel) < 0 {
		c.Fail(fmt.Sprintf("Linux %s is older than %d.%d", release, oldestKernel[0], oldestKernel[1]), "Upgrade the kernel, or keep this node on Java.")
		return
	}
	c.OK("Linux %s", release)
}
