package config

import (
	"strings"
	"testing"
)

func TestIgnoredKeys(t *testing.T) {
	want := map[string]string{
		"dfs.datanode.handler.count":       "its own threads",
		"fs.getspaceused.classname":        "counted",
		"dfs.pipeline.ecn":                 "does not support congestion",
		"dfs.datanode.keytab.file":         "without effect",
		"dfs.datanode.du.reserved./absent": "without effect",
		"dfs.datanode.max.transfer.thread": "misspelt",

		"dfs.datanode.max.xcievers":   "",
		"dfs.namenode.handler.count":  "",
		"dfs.datanode.du.reserved./a": "",
	}
	pairs := []string{KeyDefaultFS + "=hdfs://nn", KeyDataDir + "=/a"}
	for key := range want {
		pairs = append(pairs, key+"=7")
	}
	found := Examine(Source{Dir: siteOf(pairs...).write(t)})
	if len(found.Errors) > 0 {
		t.Fatal(found.Errors)
	}
	for _, k := range found.Ignored {
		if want[k.Key] == "" || !strings.Contains(k.Why, want[k.Key]) || !strings.Contains(k.Origin, hdfsSite+":") {
			t.Errorf("got %+v, want %q", k, want[k.Key])
		}
		delete(want, k.Key)
	}
	for key, why := range want {
		if why != "" {
			t.Errorf("%s is not listed", key)
		}
	}
}

func TestWhatNeedsJavaIsRefusedByName(t *testing.T) {
	const resolving = keyNameservices + "=a " + keyResolve + ".a=true " + keyResolver + ".a="
	for pairs, name := range map[string]string{
		"dfs.datanode.plugins=com.example.Plugin":          "com.example.Plugin",
		"dfs.datanode.pmem.cache.dirs=/pmem":               "persistent memory",
		"dfs.datanode.fsdataset.factory=com.example.Store": "com.example.Store",
		keyTracker + "=com.example.Tracker":                "com.example.Tracker",
		resolving + "com.example.Resolver":                 "com.example.Resolver",
		KeyDataDir + "=/a,[PROVIDED]remote:///b":           "PROVIDED",
	} {
		_, err := siteOf(strings.Fields(pairs)...).load(t)
		wantError(t, err, hdfsSite, name)
	}
	mustLoad(t, siteOf("dfs.datanode.plugins= ", keyTracker+"="+datasetPackage+"impl.RamDiskReplicaLruTracker"))
	mustLoad(t, siteOf(strings.Fields(resolving+"org.apache.hadoop.net.DNSDomainNameResolver")...))
}
