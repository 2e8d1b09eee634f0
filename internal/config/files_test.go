package config

import (
	"os"
	"path/filepath"
	"testing"
)

func host(value string, more ...string) string { return prop("dfs.datanode.hostname", value, more...) }

func include(href string) string { return `<xi:include href="` + href + `"/>` }

func includeOr(href, fallback string) string {
	return `<xi:include href="` + href + `"><xi:fallback>` + fallback + `</xi:fallback></xi:include>`
}

func TestFileRules(t *testing.T) {
	t.Setenv("SET", "env")
	t.Setenv("EMPTY", "")
	for _, tc := range []struct {
		name          string
		files         files
		want, warning string
	}{
		{"later file wins", files{coreSite: site(host("a")), hdfsSite: site(host("b"))}, "b", ""},
		{"final", files{coreSite: site(host("a", final)), hdfsSite: site(host("b"))}, "a", "made final"},
		{"final without a value", files{coreSite: site(host("", final)), hdfsSite: site(host("b"))}, "", "made final"},
		{"final with blanks", files{hdfsSite: site(host("a", "<final> true </final>"), host("b"))}, "b", "exactly"},
		{"final under an old name", files{hdfsSite: site(prop("slave.host.name", "a", final), host("b"))}, "a", "made final"},
		{"empty element clears nothing", files{hdfsSite: site(host("a"), host(""))}, "a", ""},
		{"empty attribute clears", files{hdfsSite: site(host("a"), `<property name="dfs.datanode.hostname" value=""/>`)}, "", ""},
		{"attributes", files{hdfsSite: site(`<property name="dfs.datanode.hostname" value='a' final="true"/>`, host("b"))}, "a", "made final"},
		{"blanks", files{hdfsSite: site(prop("\n dfs.datanode.hostname\t", "\n a \n"))}, "a", ""},
		{"nested configuration", files{hdfsSite: site(site(host("a")))}, "a", ""},
		{"two names", files{hdfsSite: site(prop("x", "y", "<name>dfs.datanode.hostname</name><value>a</value>"))}, "a", "x is ignored"},
		{"no value", files{hdfsSite: site("<property><name>dfs.datanode.hostname</name><Value>a</Value></property>")}, "", "no <value>"},
		{"no property", files{hdfsSite: site("<name>dfs.datanode.hostname</name><value>a</value>")}, "", "no <property>"},
		{"pasted name", files{hdfsSite: site(prop("dfs.datanode.hostname\u00a0", "a"))}, "", "invisible"},
		{"stray byte in a comment", files{hdfsSite: site("<!-- \xe9 -->", host("a"))}, "a", ""},

		{"include in place", files{hdfsSite: site(host("a"), include("x.xml")), "x.xml": host("b")}, "b", ""},
		{"include twice", files{hdfsSite: site(include("x.xml"), host("a"), include("x.xml")), "x.xml": host("b")}, "b", ""},
		{"include by URL", files{hdfsSite: site(include("file://$DIR/x%20y.xml")), "x y.xml": host("b")}, "b", ""},
		{"include by path", files{hdfsSite: site(include("$DIR/x.xml")), "x.xml": host("b")}, "b", ""},
		{"include from the directory first", files{
			hdfsSite: site(include("sub/x.xml")), "sub/x.xml": site(include("y.xml")), "sub/y.xml": host("beside"), "y.xml": host("top"),
		}, "top", ""},
		{"include beside the includer", files{
			hdfsSite: site(include("sub/x.xml")), "sub/x.xml": site(include("y.xml")), "sub/y.xml": host("beside"),
		}, "beside", ""},
		{"fallback", files{hdfsSite: site(includeOr("no.xml", includeOr("none.xml", host("a"))))}, "a", ""},
		{"fallback misses too", files{hdfsSite: site(host("a"), includeOr("no.xml", include("none.xml")))}, "a", "none.xml"},
		{"fallback not needed", files{hdfsSite: site(includeOr("x.xml", host("a"))), "x.xml": host("b")}, "b", ""},
		{"include in a fallback not needed", files{
			hdfsSite: site(includeOr("x.xml", include("y.xml"))), "x.xml": host("x"), "y.xml": host("y"),
		}, "y", "not needed"},

		{"variables", files{hdfsSite: site(prop("a", "1"), prop("b1", "${a}"), host("${b${a}}-${dfs.block.size}"))}, "1-134217728", ""},
		{"system property first", files{hdfsSite: site(prop("file.separator", "x"), host("${file.separator}"))}, "/", ""},
		{"environment", files{hdfsSite: site(host("${env.SET}.${env.EMPTY:-a}.${env.EMPTY-b}.${env.NOT_SET-c-d}"))}, "env.a..c-d", ""},
		{"undefined ends expansion", files{hdfsSite: site(prop("a", "1"), host("${a}${no}${a}"))}, "1${no}${a}", "${no} has no value"},
		{"self reference", files{hdfsSite: site(host("x${dfs.datanode.hostname}"))}, "x${dfs.datanode.hostname}", "has no value"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			node := mustLoad(t, tc.files)
			if got := node.Addresses.HostName; got != tc.want {
				t.Errorf("got %q, want %q", got, tc.want)
			}
			wantWarning(t, node, tc.warning)
		})
	}
}

func TestFileErrors(t *testing.T) {
	for want, f := range map[string]files{
		"hdfs-site.xml:2: included file":      {hdfsSite: site(include("no.xml"))},
		"x.xml:2: includes form a cycle":      {hdfsSite: site(include("x.xml")), "x.xml": site(include("./" + hdfsSite))},
		"x.xml:1: malformed XML":              {hdfsSite: site(includeOr("x.xml", "")), "x.xml": "<configuration>"},
		"is not a local file":                 {hdfsSite: site(includeOr("http://127.0.0.1/x.xml", ""))},
		"core-site.xml: is a directory":       {coreSite + "/x": ""},
		"core-site.xml:1: the file holds no":  {coreSite: ""},
		`x.xml:2: dfs.block.size = "big"`:     {hdfsSite: site(include("x.xml")), "x.xml": site(prop("dfs.block.size", "big"))},
		"variables form a cycle":              {hdfsSite: site(prop("a", "${b}"), prop("b", "${a}"), host("${a}"))},
		"the file's encoding does not allow":  {hdfsSite: site(host("\xe9"))},
		"${port} has no value: want host:por": siteOf("dfs.datanode.address=0.0.0.0:${port}"),
	} {
		_, err := f.load(t)
		wantError(t, err, want)
	}
}

func TestBrokenLinkIsNotAnAbsentFile(t *testing.T) {
	dir := t.TempDir()
	if err := os.Symlink("gone.xml", filepath.Join(dir, hdfsSite)); err != nil {
		t.Fatal(err)
	}
	_, err := Load(Source{Dir: dir})
	wantError(t, err, "hdfs-site.xml: no such file")
}

func TestHDFSDefaultsReplaceCoreSite(t *testing.T) {
	node := mustLoad(t, files{coreSite: site(prop("dfs.data.dir", "/a"), prop("hadoop.tmp.dir", "/t"), prop("dfs.blocksize", "1m", final))})
	if dir, size := node.Storage.Volumes[0].Dir, node.Transfer.BlockSize; dir != "/t/dfs/data" || size != 1<<20 {
		t.Errorf("got directory %s and block size %d", dir, size)
	}
	wantWarning(t, node, "move it to hdfs-site.xml")
}

func TestCommandLineBeatsFinal(t *testing.T) {
	dir := files{hdfsSite: site(host("a", final), prop(KeyDefaultFS, "nn"))}.write(t)
	node, err := Load(Source{Dir: dir, Overrides: []Override{{"slave.host.name", "${who}"}}, Properties: map[string]string{"who": "b"}})
	if err != nil || node.Addresses.HostName != "b" {
		t.Errorf("got %+v, %v", node, err)
	}
}
