package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// revised loads the pairs before, and rereads after the file has changed to the pairs after.
func revised(t *testing.T, before, after string) (*DataNode, *Revision) {
	t.Helper()
	node := mustLoad(t, siteOf(strings.Fields(before)...))
	if err := os.WriteFile(filepath.Join(node.source.Dir, hdfsSite), []byte(siteOf(strings.Fields(after)...)[hdfsSite]), 0o600); err != nil {
		t.Fatal(err)
	}
	rev, err := node.Reread()
	if err != nil {
		t.Fatal(err)
	}
	return node, rev
}

func TestEachReconfigurableKeyMeansWhatItDoesAtStart(t *testing.T) {
	values := map[string]string{KeyDataDir: "/a,[SSD]/b", "dfs.datanode.peer.stats.enabled": "true", "dfs.disk.balancer.enabled": "false"}
	for _, key := range Reconfigurable {
		pair := key + "=77"
		if value, ok := values[key]; ok {
			pair = key + "=" + value
		}
		node, rev := revised(t, "", pair+" dfs.blocksize=1m")
		got, err := node.With(rev, key)
		if err != nil {
			t.Fatal(err)
		}
		want := mustLoad(t, siteOf(pair))
		want.source, want.props, node.props = got.source, got.props, got.props
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v\nwant %+v", pair, got, want)
		}
		if changed := !reflect.DeepEqual(got, node); changed == strings.HasPrefix(key, "fs.") {
			t.Errorf("%s changed something: %t", pair, changed)
		}
	}
}

func TestBadNewValueIsRefused(t *testing.T) {
	for pair, cause := range map[string]string{
		keyMaxMovers + "=0":                    "want a number above 0",
		KeyDataDir + "=hdfs://nn/a":            "want a local path",
		"dfs.blockreport.intervalMsec=-1":      "not above 0",
		"dfs.datanode.max.transfer.threads=x":  "want a whole number",
		"dfs.datanode.peer.stats.enabled=yes":  "want true or false",
		"dfs.blockreport.split.threshold=${x}": "${x} has no value",
	} {
		node, rev := revised(t, "", pair)
		key, _, _ := strings.Cut(pair, "=")
		_, err := node.With(rev, key)
		wantError(t, err, "hdfs-site.xml:2: "+key, cause)
	}
}

func TestNegativeBandwidthLiftsTheLimit(t *testing.T) {
	const key = "dfs.datanode.data.write.bandwidthPerSec"
	node, rev := revised(t, key+"=1m", key+"=-1")
	if next, err := node.With(rev, key); err != nil || next.Rates.Write != 0 {
		t.Errorf("got %+v, %v", next.Rates, err)
	}
}

func TestVolumesDoNotFallBackToTheDefault(t *testing.T) {
	node, rev := revised(t, "dfs.data.dir=/a,/b", "")
	_, err := node.With(rev, KeyDataDir)
	wantError(t, err, KeyDataDir, "no longer set")
}

func TestNewVolumeTakesItsReservationFromTheNewFiles(t *testing.T) {
	node, rev := revised(t, "dfs.data.dir=/a,/b "+keyTolerated+"=1", "dfs.data.dir=${new} new=/c "+keyReservedBytes+"./c=5 "+keyTolerated+"=1")
	next, err := node.With(rev, KeyDataDir)
	if err != nil {
		t.Fatal(err)
	}
	if got := next.Storage.Volumes; len(got) != 1 || got[0].Dir != "/c" || got[0].Reserved.Bytes != 5 {
		t.Errorf("the volumes are %+v", got)
	}
	if text, _ := next.Text(KeyDataDir); text != "/c" {
		t.Errorf("the text in force is %q", text)
	}
}
