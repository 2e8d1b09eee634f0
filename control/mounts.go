package control

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"ringnode/internal/config"
)

var errSilentDisk = errors.New("its disk does not answer")

// mountCheck makes sure that a volume is on the file system configured for it, if
// any is. If not, its disk is not mounted, and its blocks would fill the one underneath.
type mountCheck struct {
	locate   func(dir string) (device string, err error) // It may hang.
	patience time.Duration
}

func checkMounts(patience time.Duration) mountCheck { return mountCheck{deviceUnder, patience} }

// filter leaves out each volume that fails.
func (m mountCheck) filter(volumes []config.Volume, log *slog.Logger) ([]config.Volume, error) {
	errs := make([]error, len(volumes))
	var checks sync.WaitGroup
	for i, v := range volumes {
		checks.Go(func() { errs[i] = m.check(v) })
	}
	checks.Wait()

	var mounted []config.Volume
	for i, v := range volumes {
		if errs[i] != nil {
			log.Error("skipping a data directory", "dir", v.Dir, "error", errs[i])
			continue
		}
		mounted = append(mounted, v)
	}
	if len(mounted) == 0 {
		return nil, errors.New("no directory of dfs.datanode.data.dir is on the file system configured for its storage type")
	}
	return mounted, nil
}

func (m mountCheck) check(v config.Volume) error {
	if v.Filesystem == "" {
		return nil
	}
	verdict := make(chan error, 1)
	go func() {
		device, err := m.locate(v.Dir)
		if err == nil && device != v.Filesystem {
			err = fmt.Errorf("it is on %s, but dfs.datanode.storagetype.%v.filesystem is %s", device, v.Type, v.Filesystem)
		}
		verdict <- err
	}()
	select {
	case err := <-verdict:
		return err
	case <-time.After(m.patience):
		return errSilentDisk
	}
}

func deviceUnder(dir string) (string, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	table, err := os.ReadFile("/proc/self/mounts")
	return deviceOf(dir, string(table)), err
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// deviceOf finds dir's file system in a mount table: that of the deepest mount above it, and of those the latest.
func deviceOf(dir, table string) (device string) {
	deepest := 0
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		point := strings.TrimSuffix(mountEscapes.Replace(fields[1]), "/") + "/"
		if strings.HasPrefix(dir+"/", point) && len(point) >= deepest {
			device, deepest = mountEscapes.Replace(fields[0]), len(point)
		}
	}
	return device
}
