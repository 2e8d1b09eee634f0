package web

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

func oneOf(patterns ...string) *regexp.Regexp { return regexp.MustCompile(strings.Join(patterns, "|")) }

// onlyJava matches what docs/differences.md lists as absent, as bean.attribute.
var onlyJava = oneOf(
	`^(java\.|com\.sun\.|jdk\.|JMImplementation:|MetricsSystem,|HttpServer2-|UgiMetrics\.)`,
	`^JvmMetrics\.(MemNonHeap|Mem(Heap)?MaxM|Threads|Gc(Count|TimeMillis).|LogFatal)`,
	`^DataNodeActivity-.*\.(AcquireDataset|NullStorageBlockReports|RamDiskBlocks\w+Windows)`,
	`^RpcActivityForPort\d+\.(Deferred|RpcClientBackoff|Rpc(EnQueue|LockWait|Response)Time|Rpc(Requeue|Slow)Calls|RpcCallSuccesses|TotalRequestsPerSecond|tag\.NumOpen|\w+\d+s)`,
	`^RpcDetailedActivityForPort\d+\.(Deferred|Overall)`,
)

// onlyOurs are the counts of log lines, which Hadoop has dropped since 3.3, and the methods that Java lists once they are called.
var onlyOurs = oneOf(`^JvmMetrics\.Log`, `^RpcDetailedActivityForPort\d+\.(Init|Update)Replica`)

// equal matches the attributes that the same work must leave the same.
var equal = oneOf(
	`\.(modelerType|tag\.(Context|SessionId|ProcessName|port|serverName|VolumeName|StorageInfo))$`,
	`^DataNodeActivity-.*\.(Bytes(Read|Written)|RemoteBytes\w+|Blocks(Read|Written|Removed|Replicated|Cached)|\w+From\w+Client|PacketsReceived|FsyncCount|VolumeFailures|Ec\w+Tasks)$`,
	`^DataNodeActivity-.*\.((Read|Write|Copy|Replace)Block|BlockChecksum|CreateRbw|FinalizeBlock)OpNumOps$`,
	`^DataNodeInfo\.(\w+Port|ClusterId|DatanodeHostname|SecurityEnabled|XmitsInProgress|DatanodeNetworkCounts|SlowDisks)$`,
	`^FSDatasetState.*\.(Capacity|NumFailedVolumes|Cache\w+|StorageInfo|FailedStorageLocations)$`,
	`^Rpc\w+\.(RpcProcessingTimeNumOps|GetDatanodeInfoNumOps|RpcAuthorizationSuccesses|\w+Failures)$`,
)

func TestPagesAgainstJava(t *testing.T) {
	self, err := user.Current()
	expect.OK(t, err)
	secret := filepath.Join(t.TempDir(), "secret")
	expect.OK(t, os.WriteFile(secret, []byte("shared\n"), 0o600))
	c := clustertest.Start(t, cluster.Options{Nodes: []cluster.NodeOptions{{Make: cluster.Java, Conf: cluster.Conf{
		"hadoop.prometheus.endpoint.enabled": "true", "dfs.metrics.percentiles.intervals": "60",
		"dfs.datanode.fileio.profiling.sampling.percentage": "100",
		"hadoop.http.filter.initializers":                   "org.apache.hadoop.security.AuthenticationFilterInitializer",
		"hadoop.http.authentication.signature.secret.file":  secret,
		"hadoop.security.authorization":                     "true",
		"dfs.cluster.administrators":                        self.Username,
	}}}})
	node := c.Node(0)
	java := observe(t, c, node)
	cookies := get(t, node, "/logLevel?user.name="+self.Username).cookies
	expect.OK(t, node.Restart(t.Context(), cluster.Ringnode))
	ours := observe(t, c, node)

	for name, theirs := range java.attributes {
		switch value, ok := ours.attributes[name]; {
		case !ok && !onlyJava.MatchString(name):
			t.Errorf("ringnode lacks %s", name)
		case ok && typeOf(value) != typeOf(theirs):
			t.Errorf("%s is %s, and Java's is %s", name, value, theirs)
		case ok && equal.MatchString(name) && !bytes.Equal(value, theirs):
			t.Errorf("%s = %s, and Java's = %s", name, value, theirs)
		}
	}
	if hadoop.Version() == hadoop.DefaultVersion { // Older releases have fewer.
		for name := range ours.attributes {
			if _, ok := java.attributes[name]; !ok && !onlyOurs.MatchString(name) {
				t.Errorf("Java has no %s", name)
			}
		}
		for line := range ours.prom {
			if !java.prom[line] && !strings.Contains(line, "jvm_metrics_log_") && !strings.Contains(line, "_replica_") {
				t.Errorf("Java's /prom has no %s", line)
			}
		}
	}
	if len(ours.prom) < len(java.prom)/3 {
		t.Errorf("/prom has %d lines, and Java's %d", len(ours.prom), len(java.prom))
	}

	if status := get(t, node, "/logLevel").status; status != http.StatusForbidden {
		t.Errorf("/logLevel for nobody: %d", status)
	}
	if status := get(t, node, "/logLevel", cookies...).status; status != http.StatusOK {
		t.Errorf("/logLevel with Java's cookie: %d", status)
	}
}

type observation struct {
	attributes map[string]json.RawMessage // By bean.attribute.
	prom       map[string]bool            // Lines, less their values and the host's name.
}

var varying = regexp.MustCompile(`hostname="[^"]*"|\} .*`)

// observe gives a node work, and returns its metrics once they hold all of it.
func observe(t *testing.T, c *cluster.Cluster, node *cluster.Node) (o observation) {
	output, err := c.Java(t.Context(), os.DirFS("testdata"), "Work", node.IPCAddr, node.HTTPAddr)
	expect.OK(t, err)
	if !strings.Contains(output, "Effective Level: WARN") {
		t.Errorf("%v: daemonlog printed:\n%s", node.Make(), output)
	}
	expect.OK(t, c.WaitFor(t.Context(), "the deletions to be counted", func(context.Context) error {
		o = observation{map[string]json.RawMessage{}, map[string]bool{}}
		var jmx struct{ Beans []map[string]json.RawMessage }
		page := get(t, node, "/jmx").page
		compact := new(bytes.Buffer)
		expect.OK(t, json.Compact(compact, page))
		expect.OK(t, json.Unmarshal(compact.Bytes(), &jmx))
		var removed string
		for _, bean := range jmx.Beans {
			name := strings.TrimPrefix(strings.Trim(string(bean["name"]), `"`), "Hadoop:service=DataNode,name=")
			for attribute, value := range bean {
				o.attributes[name+"."+attribute] = value
			}
			removed += string(bean["BlocksRemoved"])
		}
		page = get(t, node, "/prom").page
		for line := range strings.Lines(string(page)) {
			if name, labels, isSample := strings.Cut(varying.ReplaceAllString(strings.TrimSpace(line), ""), "{"); !isSample {
				o.prom[name] = true
			} else {
				for label := range strings.SplitSeq(labels, ",") {
					o.prom[name+" "+label] = true
				}
			}
		}
		if removed != "3" || !bytes.Contains(page, []byte("datanode_blocks_removed")) {
			return fmt.Errorf("%s are, and /prom has %d bytes", removed, len(page))
		}
		return nil
	}))
	return o
}

func typeOf(value json.RawMessage) string {
	switch {
	case value[0] == 't' || value[0] == 'f':
		return "boolean"
	case bytes.ContainsAny(value[:1], `"[{n`):
		return string(value[:1])
	case bytes.ContainsAny(value, ".eE"):
		return "real"
	default:
		return "integer"
	}
}

type answer struct {
	status  int
	cookies []*http.Cookie
	page    []byte
}

func get(t *testing.T, node *cluster.Node, path string, cookies ...*http.Cookie) answer {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+node.HTTPAddr+path, http.NoBody)
	expect.OK(t, err)
	request.Close = true
	for _, cookie := range cookies {
		request.AddCookie(cookie)
	}
	reply, err := http.DefaultClient.Do(request)
	expect.OK(t, err)
	page, err := io.ReadAll(reply.Body)
	expect.OK(t, err)
	expect.OK(t, reply.Body.Close())
	return answer{reply.StatusCode, reply.Cookies(), page}
}
