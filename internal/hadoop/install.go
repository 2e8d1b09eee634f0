// Package hadoop installs Apache Hadoop's HDFS into the user's cache, and runs its commands and our own Java
// programs on it. Tests, the demo and the benchmark stand on it; the product does not.
package hadoop

import (
	"archive/zip"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// DefaultVersion is the release that is installed unless HADOOP_VERSION names another.
const DefaultVersion = "3.5.0"

const (
	// Apache publishes no libhadoop to Maven, but Trino's repackaging holds one.
	nativeArtifact    = "io.trino.hadoop:hadoop-apache:3.3.5-3"
	javassistArtifact = "org.javassist:javassist:3.30.2-GA"
)

//go:embed files
var embedded embed.FS

// Version returns the Hadoop release in use.
func Version() string {
	return cmp.Or(os.Getenv("HADOOP_VERSION"), DefaultVersion)
}

// Home installs Hadoop if need be, and returns its folder:
//
//	hdfs      the command
//	lib/      the jars
//	native/   libhadoop.so
//	patched/  see OldNative.java
//	web/      the daemons' pages
func Home() (string, error) {
	if err := require("java", "a JDK, 17 or later", "default-jdk-headless"); err != nil {
		return "", err
	}
	cache, err := CacheDir()
	if err != nil {
		return "", err
	}
	files, err := fs.Sub(embedded, "files")
	if err != nil {
		return "", err
	}
	_, sum, err := fingerprint(files)
	if err != nil {
		return "", err
	}
	version := Version()
	home := filepath.Join(cache, "hadoop-"+version+"-"+sum)
	if err := Cached(home, func() error { return install(home, version, files) }); err != nil {
		return "", fmt.Errorf("install Hadoop %s: %w", version, err)
	}
	return home, nil
}

func install(home, version string, files fs.FS) error {
	if err := errors.Join(requireCompiler(), require("mvn", "Maven", "maven")); err != nil {
		return err
	}
	if err := os.CopyFS(home, files); err != nil {
		return err
	}
	if err := os.Chmod(filepath.Join(home, "hdfs"), 0o755); err != nil {
		return err
	}
	if err := installJars(home, version); err != nil {
		return err
	}
	// The daemons refuse to start without webapps/, which only the tests jar carries.
	testsJar := "org.apache.hadoop:hadoop-hdfs:" + version + ":jar:tests"
	if err := unpack(home, testsJar, "webapps", "web/webapps"); err != nil {
		return err
	}
	return installNative(home)
}

func installJars(home, version string) error {
	err := run(home, "mvn", "-q", "-B", "-Dhadoop="+version, "dependency:copy-dependencies", "-DoutputDirectory=lib")
	if err != nil {
		return err
	}
	// Hadoop 3.3 brings a second logging back end, and then warns about it.
	spare, err := filepath.Glob(filepath.Join(home, "lib", "slf4j-log4j12-*.jar"))
	for _, jar := range spare {
		err = errors.Join(err, os.Remove(jar))
	}
	return err
}

// installNative gives Java its native checksums, readahead and short-circuit reads.
func installNative(home string) error {
	platform := "Linux-" + runtime.GOARCH
	if runtime.GOARCH == "arm64" {
		platform = "Linux-aarch64"
	}
	if err := unpack(home, nativeArtifact, "nativelib/"+platform, "native"); err != nil {
		return err
	}
	javassist, err := fetch(home, javassistArtifact)
	if err != nil {
		return err
	}
	if err := run(home, "java", "-cp", javassist+":lib/*", "OldNative.java", "patched"); err != nil {
		return err
	}
	return os.RemoveAll(filepath.Dir(javassist))
}

// fetch downloads an artifact into a folder of its own under home, and returns its file.
func fetch(home, artifact string) (string, error) {
	dir, err := os.MkdirTemp(home, "download")
	if err != nil {
		return "", err
	}
	if err := run(home, "mvn", "-q", "-B", "dependency:copy", "-Dartifact="+artifact, "-DoutputDirectory="+dir); err != nil {
		return "", err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return "", err
	}
	if len(entries) != 1 {
		return "", fmt.Errorf("fetch %s: got %d files, want one", artifact, len(entries))
	}
	return filepath.Join(dir, entries[0].Name()), nil
}

// unpack copies one folder of an artifact to a folder under home.
func unpack(home, artifact, from, to string) error {
	path, err := fetch(home, artifact)
	if err != nil {
		return err
	}
	jar, err := zip.OpenReader(path)
	if err != nil {
		return fmt.Errorf("open %s: %w", artifact, err)
	}
	defer func() { _ = jar.Close() }()
	folder, err := fs.Sub(jar, from)
	if err != nil {
		return err
	}
	if err := os.CopyFS(filepath.Join(home, to), folder); err != nil {
		return fmt.Errorf("unpack %s of %s: %w", from, artifact, err)
	}
	return os.RemoveAll(filepath.Dir(path))
}

func requireCompiler() error {
	return require("javac", "a JDK, 17 or later", "default-jdk-headless")
}

func require(command, what, debianPackage string) error {
	if _, err := exec.LookPath(command); err != nil {
		return fmt.Errorf("%s is not on the PATH: install %s (on Debian: apt-get install %s)", command, what, debianPackage)
	}
	return nil
}

func run(dir, name string, args ...string) error {
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, output)
	}
	return nil
}
