package config

import (
	"cmp"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated part of "+referencePage)

const (
	referencePage = "../../docs/configuration.md"
	generatedMark = "<!-- The rest is generated from internal/config by `make generate`. -->\n"
)

func TestReferencePage(t *testing.T) {
	page, err := os.ReadFile(referencePage)
	if err != nil {
		t.Fatal(err)
	}
	written, got, found := strings.Cut(string(page), generatedMark)
	switch want := reference(); {
	case !found:
		t.Fatalf("%s lacks the line %s", referencePage, generatedMark)
	case *update:
		if err := os.WriteFile(referencePage, []byte(written+generatedMark+want), 0o644); err != nil {
			t.Fatal(err)
		}
	case got != want:
		t.Errorf("%s is stale: run make generate", referencePage)
	}
}

func reference() string {
	var b strings.Builder
	table := func(heading, intro string, columns ...string) {
		fmt.Fprintf(&b, "\n%s\n\n%s| %s |\n|%s\n", heading, intro, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
	}
	row := func(cells ...string) { fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | ")) }

	for _, topic := range topics {
		intro := ""
		if topic.page != "" {
			intro = fmt.Sprintf("See [%s](%s).\n\n", strings.Split(topic.page, "#")[0], topic.page)
		}
		table("### "+topic.title, intro, "Key", "Form", "Default", "Meaning")
		for _, d := range topic.keys {
			key, value := code(d.key), d.defaultText()
			if slices.Contains(Reconfigurable, d.key) {
				key += " ↻"
			}
			if d.form == aClass {
				value = value[strings.LastIndexAny(value, ".$")+1:]
			}
			row(key, string(d.form), code(value), d.text)
		}
	}

	table("## Features that ringnode lacks", "", "Keys", "Ask for", "Then")
	for _, feature := range unbuiltFeatures {
		then := "A warning."
		if feature.instead != "" {
			then = "The start is refused: " + feature.instead + "."
		}
		row(code(feature.keys...), feature.name, then)
	}
	table("## Ignored keys", "These have no effect, and give no warning. [`ringnode doctor`](tools.md#doctor) lists those that are set.\n\n", "Keys", "Why")
	for _, group := range ignoredKeys {
		row(code(group.keys...), group.why)
	}
	table("## Old names", "", "Old name", "Read as")
	for _, old := range slices.Sorted(maps.Keys(oldNames)) {
		row(code(old), code(oldNames[old]))
	}
	return b.String()
}

func code(texts ...string) string {
	if texts[0] == "" {
		return ""
	}
	return "`" + strings.Join(texts, "`, `") + "`"
}

// plainKey is the key without its optional parts.
func (d description) plainKey() string { return strings.Split(d.key, "[")[0] }

func (d description) defaultText() string {
	text := cmp.Or(hdfsDefaults[d.plainKey()], baseDefaults[d.plainKey()], d.fallback)
	if text == "" && d.form == aGuard {
		return "false"
	}
	return text
}

func descriptions() (all []description) {
	for _, topic := range topics {
		all = append(all, topic.keys...)
	}
	return all
}

// everyBranch has, between them, the settings under which each key is read.
var everyBranch = func() [][]string {
	const resolvers = "dfs.trustedchannel.resolver.class=org.apache.hadoop.hdfs.protocol.datatransfer."
	secure := []string{
		keyAuthentication + "=kerberos", keyTokens + "=true", keyKeytab + "=/k", keyPrincipal + "=dn/_HOST@R", "dfs.namenode.kerberos.principal=nn/_HOST@R",
		"dfs.data.transfer.protection=privacy", keyHTTPPolicy + "=HTTPS_ONLY", "ssl.server.keystore.location=/s", "ssl.server.keystore.password=p",
	}
	return [][]string{
		{},
		{
			"hadoop.security.dns.interface=lo", "dfs.client.read.shortcircuit=true", keyCalculator + "=" + calculatorClass + "Conservative",
			"dfs.datanode.fsdataset.volume.choosing.policy=" + datasetPackage + "AvailableSpaceVolumeChoosingPolicy",
			keyNameservices + "=a", keyNameNodeIDs + ".a=1", keyClientAddress + ".a.1=nn:1", keyResolve + ".a=true",
			"hadoop.proxyuser.hue.hosts=*", "hadoop.http.header.X=1", keyCSRF + "enabled=true",
			keyFilterHandlers + "=HostRestrictingAuthorizationFilterHandler", keyFilters + "=org.apache.hadoop.security.AuthenticationFilterInitializer",
		},
		{
			"dfs.encrypt.data.transfer=true", "dfs.encrypt.data.transfer.cipher.suites=AES/CTR/NoPadding",
			resolvers + "BlackListBasedTrustedChannelResolver", "dfs.datatransfer.server.variableBlackList.enable=true",
			keySASLResolver + "=org.apache.hadoop.security.IngressPortBasedResolver", "ingress.port.sasl.configured.ports=1",
		},
		append(slices.Clone(secure),
			"hadoop.security.authorization=true", "security.client.datanode.protocol.acl=a", "security.client.datanode.protocol.hosts=*",
			resolvers+"WhitelistBasedTrustedChannelResolver", "dfs.datatransfer.server.variablewhitelist.enable=true",
			keySASLResolver+"=org.apache.hadoop.security.WhitelistBasedResolver", "hadoop.security.sasl.variablewhitelist.enable=true",
			keyFilters+"=org.apache.hadoop.security.AuthenticationFilterInitializer", keyWebAuthentication+"type=kerberos", keyProviders+"=jceks://file/absent"),
	}
}()

// readWith gives the settings that come of key=value pairs, and the keys that were read for them.
func readWith(t *testing.T, dir string, pairs ...string) (*DataNode, map[string]bool) {
	t.Helper()
	source := Source{Dir: dir, Overrides: []Override{{KeyDefaultFS, "hdfs://nn"}}}
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		source.Overrides = append(source.Overrides, Override{key, value})
	}
	node, r := read(source)
	if len(r.found.errs) > 0 {
		t.Fatalf("%q: %v", pairs, r.found.errs)
	}
	node.Warnings, node.source, node.props = nil, Source{}, nil
	return node, r.found.read
}

func TestTheKeysThatAreReadAreThoseDescribed(t *testing.T) {
	read := map[string]bool{"hadoop.tmp.dir": true} // Through a variable.
	for _, pairs := range everyBranch {
		_, keys := readWith(t, t.TempDir(), pairs...)
		maps.Copy(read, keys)
	}
	unread := descriptions()
	for key := range read {
		if !isDescribed(key) {
			t.Errorf("%s is read, and keys.go does not describe it", key)
		}
		if why := listedAsIgnored(key); why != "" {
			t.Errorf("%s is read, and is said to be ignored: %s", key, why)
		}
		unread = slices.DeleteFunc(unread, func(d description) bool { return d.matches(key) })
	}
	for _, d := range unread {
		t.Errorf("%s is described, and is not read under any of everyBranch", d.key)
	}
}

// A key in a branch that everyBranch misses is still in the source.
func TestEveryKeyInTheSourceIsOnThePage(t *testing.T) {
	looksLikeKey := regexp.MustCompile(`^(dfs|fs|hadoop|ipc|io|jvm|ssl|security|ringnode)\.[\w.-]+$`)
	systemProperties := []string{"hadoop.home.dir", "hadoop.log.dir", "hadoop.id.str", "hadoop.policy.file"}
	stems := slices.Concat(slices.Collect(maps.Values(serviceKeys)), []string{
		"ssl.server.keystore", "ssl.server.truststore", "dfs.datatransfer.server.", "dfs.datatransfer.client.",
	})
	page := reference()
	paths, _ := filepath.Glob("*.go")
	keys := 0
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			literal, ok := node.(*ast.BasicLit)
			if !ok {
				continue
			}
			key, _ := strconv.Unquote(literal.Value) // Empty for a number.
			if !looksLikeKey.MatchString(key) || strings.HasSuffix(key, ".md") || slices.Contains(systemProperties, key) || slices.Contains(stems, key) {
				continue
			}
			if keys++; !isDescribed(key) && listedAsIgnored(key) == "" && !strings.Contains(page, "`"+key) {
				t.Errorf("%s names %s, and keys.go does not describe it", path, key)
			}
		}
	}
	if keys < len(hdfsDefaults) {
		t.Errorf("found only %d keys", keys)
	}
}

func TestSettingAKeyToItsDescribedDefaultChangesNothing(t *testing.T) {
	dir, tried := t.TempDir(), map[string]bool{}
	for _, pairs := range everyBranch {
		want, read := readWith(t, dir, pairs...)
		for _, d := range descriptions() {
			if d.fallback == "" && d.form != aGuard { // The others come from the tables that the code uses.
				continue
			}
			for key := range read {
				isSet := slices.ContainsFunc(pairs, func(pair string) bool { return strings.HasPrefix(pair, key+"=") })
				if isSet || tried[key] || !d.matches(key) {
					continue
				}
				tried[key] = true
				if got, _ := readWith(t, dir, append(slices.Clone(pairs), key+"="+d.defaultText())...); !reflect.DeepEqual(got, want) {
					t.Errorf("the default of %s is not %q", key, d.defaultText())
				}
			}
		}
	}
	if !tried["dfs.encrypt.data.transfer.cipher.key.bitlength"] {
		t.Errorf("tried only %v", tried)
	}
}
