package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	coreSite = "core-site.xml"
	hdfsSite = "hdfs-site.xml"
	final    = "<final>true</final>"
)

// files maps paths in a configuration directory to contents, where $DIR stands for that directory.
type files map[string]string

func prop(key, value string, more ...string) string {
	return "<property><name>" + key + "</name><value>" + value + "</value>" + strings.Join(more, "") + "</property>"
}

// site puts its first element on line 2.
func site(elements ...string) string {
	return `<configuration xmlns:xi="http://www.w3.org/2001/XInclude">` + "\n" + strings.Join(elements, "\n") + "\n</configuration>\n"
}

func (f files) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(content, "$DIR", dir)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// load supplies a NameNode, so that the files need not.
func (f files) load(t *testing.T) (*DataNode, error) {
	t.Helper()
	return Load(Source{Dir: f.write(t), Overrides: []Override{{KeyDefaultFS, "hdfs://nn"}}})
}

// siteOf gives an hdfs-site.xml of key=value pairs.
func siteOf(pairs ...string) files {
	var properties []string
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		properties = append(properties, prop(key, value))
	}
	return files{hdfsSite: site(properties...)}
}

func mustLoad(t *testing.T, f files) *DataNode {
	t.Helper()
	node, err := f.load(t)
	if err != nil {
		t.Fatal(err)
	}
	return node
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

// wantWarning wants no warning if part is empty, and else exactly one.
func wantWarning(t *testing.T, node *DataNode, part string) {
	t.Helper()
	if len(node.Warnings) != min(len(part), 1) || part != "" && !strings.Contains(node.Warnings[0], part) {
		t.Errorf("got warnings %q, want %q", node.Warnings, part)
	}
}
