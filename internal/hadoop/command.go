package hadoop

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// quickStart trades a JVM's peak speed for a shorter start.
var quickStart = []string{
	"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData",
	"-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote",
}

// JVM says how to run Java. The zero value suits tests: Hadoop's default configuration, and a quick start.
type JVM struct {
	ConfDir   string   // Holds core-site.xml and hdfs-site.xml.
	FullSpeed bool     // Keep Java's default compilers and collector, as a benchmark must.
	LogLevel  string   // By default INFO for Hadoop's daemons, and WARN for all else.
	Flags     []string // More flags for java, with no blanks in them.
	Env       []string // More variables, as NAME=value.
}

// HDFS returns the command `hdfs args...`, such as "dfs", "-ls", "/". A class name may stand for the subcommand.
func (j JVM) HDFS(ctx context.Context, args ...string) (*exec.Cmd, error) {
	return j.command(ctx, "", args)
}

// Program returns the command that runs a class of ours with Hadoop's jars. See [Compile] for sources.
func (j JVM) Program(ctx context.Context, sources fs.FS, class string, args ...string) (*exec.Cmd, error) {
	classes, err := Compile(sources)
	if err != nil {
		return nil, err
	}
	return j.command(ctx, classes, append([]string{class}, args...))
}

func (j JVM) command(ctx context.Context, classPath string, args []string) (*exec.Cmd, error) {
	home, err := Home()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, filepath.Join(home, "hdfs"), args...)
	cmd.Env = append(append(os.Environ(), j.Environment()...), "HADOOP_CLASSPATH="+classPath)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd, nil
}

// Environment returns the variables, as NAME=value, that make the hdfs command in [Home] run this way.
func (j JVM) Environment() []string {
	flags := j.Flags
	if !j.FullSpeed {
		flags = slices.Concat(quickStart, flags)
	}
	return append([]string{
		"HADOOP_CONF_DIR=" + j.ConfDir,
		"HADOOP_OPTS=" + strings.Join(flags, " "),
		"HADOOP_LOGLEVEL=" + j.LogLevel,
	}, j.Env...)
}

// Compile compiles every .java file in sources, at any depth, against Hadoop's jars, and returns the folder of
// classes. The same sources are compiled only once.
func Compile(sources fs.FS) (string, error) {
	home, err := Home()
	if err != nil {
		return "", err
	}
	names, sum, err := fingerprint(sources)
	if err != nil {
		return "", fmt.Errorf("read Java sources: %w", err)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".java") })
	if len(names) == 0 {
		return "", errors.New("no .java file to compile")
	}
	dir := filepath.Join(home, "programs", sum)
	sourceDir, classes := filepath.Join(dir, "src"), filepath.Join(dir, "classes")
	return classes, Cached(dir, func() error {
		if err := errors.Join(requireCompiler(), os.CopyFS(sourceDir, sources)); err != nil {
			return err
		}
		flags := []string{"-J-XX:TieredStopAtLevel=1", "-proc:none", "-encoding", "UTF-8", "-cp", home + "/lib/*", "-d", classes}
		return run(sourceDir, "javac", append(flags, names...)...)
	})
}
