package cluster

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Binary returns the path of the ringnode that the nodes run.
func (c *Cluster) Binary() (string, error) { return c.binary() }

// findBinary returns the ringnode to run: the one that was named, or else one built from the working tree.
func (c *Cluster) findBinary() (string, error) {
	if named := cmp.Or(c.options.Binary, os.Getenv("RINGNODE")); named != "" {
		path, err := exec.LookPath(named)
		if err != nil {
			return "", fmt.Errorf("find ringnode: %w", err)
		}
		return filepath.Abs(path)
	}
	path := filepath.Join(c.Dir, "ringnode")
	build := exec.Command("go", "build", fmt.Sprintf("-race=%t", c.options.Race), "-o", path, "ringnode/cmd/ringnode")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build ringnode: %w\n%s", err, output)
	}
	return path, nil
}
