package cluster

import (
	"context"
	"fmt"
	"io/fs"
	"os/exec"
	"strings"

	"ringnode/internal/hadoop"
)

// JVM returns the way to run Hadoop's commands and our Java programs against the cluster, for callers that need the
// process itself.
func (c *Cluster) JVM() hadoop.JVM {
	jvm := hadoop.JVM{ConfDir: c.ConfDir(), FullSpeed: c.options.Stock}
	if c.KDC != nil {
		jvm.Flags, jvm.Env = []string{"-Djava.security.krb5.conf=" + c.KDC.ConfPath}, c.KDC.Environment(AdminPrincipal)
	}
	return jvm
}

// HDFS runs `hdfs args...` against the cluster and returns its standard output. An error holds all its output.
func (c *Cluster) HDFS(ctx context.Context, args ...string) (string, error) {
	cmd, err := c.JVM().HDFS(ctx, args...)
	if err != nil {
		return "", err
	}
	return output(cmd)
}

// Java runs a class of ours against the cluster, as HDFS runs a command. See [hadoop.Compile] for sources.
func (c *Cluster) Java(ctx context.Context, sources fs.FS, class string, args ...string) (string, error) {
	cmd, err := c.JVM().Program(ctx, sources, class, args...)
	if err != nil {
		return "", err
	}
	return output(cmd)
}

func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("hdfs %s: %w\n%.4000s%s", strings.Join(cmd.Args[1:], " "), err, &stdout, &stderr)
	}
	return stdout.String(), nil
}
