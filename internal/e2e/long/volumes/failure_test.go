package volumes

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// breakDir puts a file in a directory's place, which stops even root.
func breakDir(t *testing.T, dir string) (mend func()) {
	t.Helper()
	expect.OK(t, os.Rename(dir, dir+".aside"))
	expect.OK(t, os.WriteFile(dir, nil, 0o600))
	return func() {
		expect.OK(t, os.Remove(dir))
		expect.OK(t, os.Rename(dir+".aside", dir))
	}
}

func (r rig) waitNameNodeLogged(t *testing.T, words ...string) {
	t.Helper()
	r.wait(t, "a line in the NameNode's log", func(context.Context) error {
		for line := range strings.Lines(r.NameNode.Log()) {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) }) {
				return nil
			}
		}
		return fmt.Errorf("none has %q", words)
	})
}

func TestFailedVolume(t *testing.T) {
	r, node := startPair(t, nil)
	first, second := node.Volumes[0], node.Volumes[1]
	whole := r.waitView(t, node, "a heartbeat", func(v nodeView) bool { return v.Capacity > 0 }).Capacity
	r.put(t, "/before", 8, 2)
	wantFailed := func(t *testing.T, lost int64) {
		t.Helper()
		r.waitView(t, node, "the failure", func(v nodeView) bool {
			return v.VolFails == 1 && slices.Equal(v.FailedStorageIDs, []string{"[DISK]file:" + first}) &&
				v.EstimatedCapacityLostTotal == lost && v.Capacity == whole/2
		})
	}
	var mend func()

	step(t, "under load", func(t *testing.T) {
		load := r.startChurn(t, "/failing")
		mend = breakDir(t, first)
		wantFailed(t, whole/2)
		r.waitNameNodeLogged(t, "Disk error on", first)
		node.Volumes = []string{second}
		r.waitTruthful(t, node, 2, append(load.finish(t), "/before")...)
	})

	step(t, "added again while broken", func(t *testing.T) {
		if status := r.swapTo(t, node, first, second); !strings.Contains(status, "FAILED TO ADD") {
			t.Error(status)
		}
		wantFailed(t, whole/2)
	})

	step(t, "at the start", func(t *testing.T) {
		expect.OK(t, node.Restart(t.Context(), cluster.Ringnode))
		wantFailed(t, 0)
	})

	step(t, "mended", func(t *testing.T) {
		mend()
		r.mustSwapTo(t, node, first, second)
		r.waitView(t, node, "the failure to be forgotten", func(v nodeView) bool { return v.VolFails == 0 && v.Capacity == whole })
		r.waitTruthful(t, node, 2, "/before")
	})

	step(t, "beyond tolerance", func(t *testing.T) {
		node.ExpectExit()
		expect.OK(t, os.RemoveAll(first))
		expect.OK(t, os.RemoveAll(second))
		status, err := node.WaitExit(t.Context())
		expect.OK(t, err)
		if status != 1 || !strings.Contains(node.Log(), keyTolerated) {
			t.Errorf("exit status %d", status)
		}
		r.waitNameNodeLogged(t, "Fatal disk error on")
		r.wantContent(t, "/before", 8)
	})
}
