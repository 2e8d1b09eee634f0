package install

import (
	"debug/buildinfo"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"ringnode/internal/expect"
)

// enoughToInstall is all that `make install` finds on its path: Go and make, git for the version, and a few basics.
var enoughToInstall = []string{"go", "make", "git", "sh", "cat", "chmod", "mkdir", "mv", "rm", "sed", "sort"}

// installation is an installed tree, which lies at root+prefix and is meant for prefix.
type installation struct{ root, prefix string }

func (i installation) path(name string) string { return filepath.Join(i.root, i.prefix, name) }

func TestInstalled(t *testing.T) {
	dir := publicDir(t)
	clone := filepath.Join(dir, "clone")
	run(t, ".", "git", "clone", "--quiet", "file://"+run(t, ".", "git", "rev-parse", "--show-toplevel"), clone)
	version := run(t, clone, "packaging/version")

	fromGit := installation{prefix: filepath.Join(dir, "prefix")}
	run(t, clone, "env", "PATH="+pathOf(t, enoughToInstall), "make", "install", "PREFIX="+fromGit.prefix)

	run(t, clone, "make", "package", "ARCHES="+runtime.GOARCH)
	fromDeb := installation{root: filepath.Join(dir, "deb"), prefix: "/usr"}
	run(t, dir, "dpkg-deb", "--extract", packageIn(t, clone, "*.deb"), fromDeb.root)
	fromTarball := installation{root: filepath.Join(dir, "tarball"), prefix: "/usr/local"}
	expect.OK(t, os.MkdirAll(fromTarball.path(""), 0o755))
	run(t, fromTarball.path(""), "tar", "--strip-components=1", "--no-overwrite-dir", "-xf", packageIn(t, clone, "*.tar.gz"))
	packageIn(t, clone, "*.rpm")

	denyRing := filepath.Join(dir, "deny-io-uring")
	run(t, clone, "go", "build", "-o", denyRing, "./internal/tools/deny-io-uring")
	expect.OK(t, os.RemoveAll(clone))

	t.Run("git", func(t *testing.T) {
		fromGit.checkFiles(t, version)
		fromGit.serve(t, denyRing)
	})
	t.Run("deb", func(t *testing.T) {
		fromDeb.checkFiles(t, version)
		fromDeb.serve(t, denyRing)
	})
	t.Run("tarball", func(t *testing.T) { fromTarball.checkFiles(t, version) })
}

func (i installation) checkFiles(t *testing.T, version string) {
	binary := i.path("bin/ringnode")
	if got := run(t, "/", binary, "version"); !strings.HasPrefix(got, "ringnode "+version+"\n") {
		t.Errorf("its version is not %s:\n%s", version, got)
	}
	build, err := buildinfo.ReadFile(binary)
	expect.OK(t, err)
	notices := []string{"Go's runtime"}
	for _, module := range build.Deps {
		notices = append(notices, module.Path+" "+module.Version)
	}
	meant := filepath.Join(i.prefix, "bin/ringnode")
	for name, wanted := range map[string][]string{
		"lib/systemd/system/ringnode.service":           {"ExecStart=" + meant + " ", "ExecReload=" + meant + " "},
		"share/licenses/ringnode/LICENSE":               {"Apache License"},
		"share/licenses/ringnode/NOTICES":               notices,
		"share/doc/ringnode/docs/switching.md":          {"# Switching"},
		"share/zsh/site-functions/_ringnode":            {"#compdef ringnode"},
		"share/fish/vendor_completions.d/ringnode.fish": {"complete -c ringnode"},
		"share/bash-completion/completions/ringnode":    {"__start_ringnode"},
	} {
		text, err := os.ReadFile(i.path(name))
		expect.OK(t, err)
		for _, want := range wanted {
			if !strings.Contains(string(text), want) {
				t.Errorf("%s lacks %q", name, want)
			}
		}
	}
	if page := run(t, i.path("share/man/man1"), "sh", "-c", "gzip -cdf ringnode.1*"); !strings.Contains(page, ".SH RINGNODE DATANODE") {
		t.Errorf("the man page is:\n%s", page)
	}
}

// publicDir is like t.TempDir, but other users may enter it.
func publicDir(t *testing.T) string {
	dir := t.TempDir()
	expect.OK(t, os.Chmod(filepath.Dir(dir), 0o755))
	return dir
}

// pathOf returns a directory that has these commands and no others.
func pathOf(t *testing.T, commands []string) string {
	dir := t.TempDir()
	for _, name := range commands {
		path, err := exec.LookPath(name)
		expect.OK(t, err)
		expect.OK(t, os.Symlink(path, filepath.Join(dir, name)))
	}
	return dir
}

func packageIn(t *testing.T, clone, pattern string) string {
	made, err := filepath.Glob(filepath.Join(clone, "bin/packages", pattern))
	if err != nil || len(made) != 1 {
		t.Fatalf("%s matches %q: %v", pattern, made, err)
	}
	return made[0]
}

// run returns the output of a command, which must succeed.
func run(t *testing.T, dir string, words ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, output, &stderr)
	}
	return strings.TrimSpace(string(output))
}
