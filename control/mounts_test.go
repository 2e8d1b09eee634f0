package control

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/config"
)

func TestASilentDiskHoldsUpNoCheckOfMounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		volumes := []config.Volume{{Dir: "/silent", Filesystem: "/dev/sda"}, {Dir: "/sound", Filesystem: "/dev/sdb"}, {Dir: "/anywhere"}}
		thaw := make(chan struct{})
		defer close(thaw)
		var log strings.Builder
		mounted, err := mountCheck{patience: time.Minute, locate: func(dir string) (string, error) {
			if dir != "/sound" {
				<-thaw
			}
			return "/dev/sdb", nil
		}}.filter(volumes, slog.New(slog.NewTextHandler(&log, nil)))

		if err != nil || !slices.EqualFunc(mounted, volumes[1:], func(a, b config.Volume) bool { return a.Dir == b.Dir }) {
			t.Errorf("got %v and %v, want all but the silent one", mounted, err)
		}
		if want := `dir=/silent error="its disk does not answer"`; !strings.Contains(log.String(), want) {
			t.Errorf("the log has %q, want %q in it", &log, want)
		}
	})
}

func TestAVolumeThatNamesNoFileSystemNeedNotExistYet(t *testing.T) {
	if err := checkMounts(time.Minute).check(config.Volume{Dir: t.TempDir() + "/new"}); err != nil {
		t.Error(err)
	}
}
