package control

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"ringnode/internal/config"
)

// mountedVolumes leaves out each volume that is not on the file system configured
// for it. Its disk is not mounted, and its blocks would fill the one underneath.
func mountedVolumes(volumes []config.Volume, log *slog.Logger) ([]config.Volume, error) {
	var mounted []config.Volume
	for _, v := range volumes {
		if err := checkFilesystem(v); err != nil {
			log.Error("skipping a data directory", "dir", v.Dir, "error", err)
			continue
		}
		mounted = append(mounted, v)
	}
	if len(mounted) == 0 {
		return nil, errors.New("no directory of dfs.datanode.data.dir is on the file system configured for its storage type")
	}
	return mounted, nil
}

func checkFilesystem(v config.Volume) error {
	if v.Filesystem == "" {
		return nil
	}
	dir, err := filepath.EvalSymlinks(v.Dir)
	if err != nil {
		return err
	}
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return err
	}
	if device := deviceOf(dir, string(table)); device != v.Filesystem {
		return fmt.Errorf("it is on %s, but dfs.datanode.storagetype.%v.filesystem is %s", device, v.Type, v.Filesystem)
	}
	return nil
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
