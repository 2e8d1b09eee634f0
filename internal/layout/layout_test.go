package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "ringnode/"

var repository = os.DirFS("../..")

// topLevel is all that may stand at the top of the repository, hidden files aside. bin is not checked in.
var topLevel = []string{
	"bench", "bin", "checksum", "cmd", "control", "dataplane", "deploy", "docs", "internal", "packaging", "uring",
	"BENCHMARKS.md", "CONTRIBUTING.md", "LICENSE", "Makefile", "README.md", "go.mod", "go.sum",
}

// layers ranks the product's trees. A package may import from its own tree, and from those of a lower rank.
var layers = map[string]int{"cmd": 4, "control": 3, "dataplane": 2, "internal": 1, "uring": 0, "checksum": 0}

// tooling stands outside the product: it may import anything, and only tests and other tooling may import it. So
// does any package whose name ends in "test".
var tooling = []string{"bench", "internal/cluster", "internal/demo", "internal/e2e", "internal/hadoop", "internal/tools"}

// unsafeTrees talk to the kernel or the CPU directly.
var unsafeTrees = []string{"uring", "checksum", "internal/vfs", "internal/seccomptest", "dataplane/internal/engine"}

func within(dir string, trees []string) bool {
	return slices.ContainsFunc(trees, func(tree string) bool { return strings.HasPrefix(dir+"/", tree+"/") })
}

func isTooling(dir string) bool { return within(dir, tooling) || strings.HasSuffix(dir, "test") }

// objection says why a file may not import a package, or is empty if it may.
func objection(file, imported string) string {
	dir, isTest := path.Dir(file), strings.HasSuffix(file, "_test.go")
	target, ours := strings.CutPrefix(imported, module)
	from, _, _ := strings.Cut(dir, "/")
	to, _, _ := strings.Cut(target, "/")
	switch {
	case imported == "C":
		return "the binary is static, with no cgo"
	case imported == "unsafe" && !within(dir, unsafeTrees):
		return "unsafe belongs in " + strings.Join(unsafeTrees, ", ")
	case !ours || isTooling(dir) || isTooling(target) && isTest:
		return ""
	case isTooling(target):
		return "the product does not stand on tooling"
	case from != to && layers[from] <= layers[to]:
		return "imports point down: cmd, control, dataplane, internal, then uring and checksum"
	}
	return ""
}

func TestObjections(t *testing.T) {
	for _, tc := range []struct {
		file, imported string
		allowed        bool
	}{
		{"control/run.go", "ringnode/dataplane", true},
		{"dataplane/plane.go", "ringnode/dataplane/internal/engine", true},
		{"dataplane/plane.go", "ringnode/control", false},
		{"dataplane/plane_test.go", "ringnode/control", false},
		{"internal/store/pool.go", "ringnode/checksum", true},
		{"internal/store/pool.go", "ringnode/dataplane", false},
		{"uring/ring.go", "ringnode/checksum", false},
		{"checksum/crc.go", "ringnode/internal/hdfs", false},
		{"control/run.go", "ringnode/internal/cluster", false},
		{"control/run.go", "ringnode/internal/store/storetest", false},
		{"control/run_test.go", "ringnode/internal/cluster", true},
		{"internal/e2e/core/read_test.go", "ringnode/control", true},
		{"uring/ring.go", "unsafe", true},
		{"dataplane/plane.go", "unsafe", false},
		{"uring/ring.go", "C", false},
	} {
		if why := objection(tc.file, tc.imported); (why == "") != tc.allowed {
			t.Errorf("%s importing %s: objection %q, want allowed: %t", tc.file, tc.imported, why, tc.allowed)
		}
	}
}

func TestImports(t *testing.T) {
	files := 0
	err := fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && name != "." && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		if path.Ext(name) != ".go" {
			return nil
		}
		files++
		return checkImports(t, name)
	})
	if err != nil || files == 0 {
		t.Fatalf("checked %d files: %v", files, err)
	}
}

func checkImports(t *testing.T, name string) error {
	text, err := fs.ReadFile(repository, name)
	if err != nil {
		return err
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ImportsOnly|parser.ParseComments)
	if err != nil {
		return err
	}
	for _, spec := range file.Imports {
		imported, err := strconv.Unquote(spec.Path.Value)
		if err != nil {
			return err
		}
		if imported == "unsafe" && ast.IsGenerated(file) { // protoc-gen-go uses it.
			continue
		}
		if why := objection(name, imported); why != "" {
			t.Errorf("%s imports %s, but %s", name, imported, why)
		}
	}
	return nil
}

func TestTopLevel(t *testing.T) {
	entries, err := fs.ReadDir(repository, ".")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if name := entry.Name(); !strings.HasPrefix(name, ".") && !slices.Contains(topLevel, name) {
			t.Errorf("%s does not belong at the top of the repository", name)
		}
	}
}
