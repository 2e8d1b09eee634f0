package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"ringnode/internal/loadgen"
)

func TestBenchRefusals(t *testing.T) {
	t.Setenv("HADOOP_CONF_DIR", t.TempDir()) // It names no NameNode, so nothing here can reach one.
	for args, want := range map[string]string{
		"":                            "no workload given",
		"scan":                        `unknown workload "scan"`,
		"read write":                  `unexpected argument "write"`,
		"read --clients 0":            "--clients 0: want 1 to",
		"read --rate 0":               "--rate 0: want",
		"read --rate NaN":             "--rate NaN: want",
		"read --rate Inf":             "--rate +Inf: want",
		"read --duration 0s":          "--duration 0s: want",
		"read --duration 5":           "missing unit",
		"read --warmup -1s":           "--warmup -1s: want",
		"read --ops 0":                "--ops 0: want",
		"read --files 0":              "--files 0: want",
		"write --files 2":             "only read and pread",
		"create --file-size 1m":       "create takes --size",
		"pread --file-size 1k":        "4096 bytes does not fit",
		"write --size 1MB":            "such as 1000, 4k",
		"write --replication 0":       "--replication 0: want",
		"write --datanode worker":     "want the HOST:PORT",
		"write --datanode=":           "want the HOST:PORT",
		"write --dir tmp":             "want an absolute path",
		"write --fs=":                 "want hdfs://HOST:PORT",
		"write --fs file:///":         "want hdfs://HOST:PORT",
		"write --fs hdfs://ns/folder": "want hdfs://HOST:PORT",
		"write --fs hdfs://ns:99999":  "want hdfs://HOST:PORT",
		"write":                       "no NameNode address",
	} {
		o := command(append([]string{"bench"}, strings.Fields(args)...)...)
		if o.status != 1 || o.stdout != "" || !strings.Contains(o.stderr, want) {
			t.Errorf("bench %s: got %+v, want %q", args, o, want)
		}
	}
}

func TestByteSize(t *testing.T) {
	for text, want := range map[string]byteSize{
		"1000": 1000, "4k": 4096, "4K": 4096, "128m": 128 << 20, "1GiB": 1 << 30, "2t": 2 << 40,
		"": 0, "0": 0, "-1k": 0, "k": 0, "1kk": 0, "1.5m": 0, "9000000t": 0,
	} {
		var got byteSize
		if err := got.Set(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestBenchFindsNameNodes(t *testing.T) {
	const (
		single = "fs.defaultFS=hdfs://a:1 dfs.namenode.servicerpc-address=a:9"
		pair   = "dfs.nameservices=x dfs.ha.namenodes.x=p,q dfs.namenode.rpc-address.x.p=a:1 dfs.namenode.rpc-address.x.q=b:2 " +
			"dfs.namenode.servicerpc-address.x.p=a:9"
		federation = "dfs.nameservices=x,y dfs.namenode.rpc-address.x=a:1 dfs.namenode.rpc-address.y=b:2"
	)
	for _, tc := range []struct{ conf, args, nameNodes, err string }{
		{single, "", "a:1", ""},
		{single, "--fs hdfs://c:3/", "c:3", ""},
		{single, "--fs hdfs://c", "", "has no port"},
		{pair, "", "a:1 b:2", ""},
		{pair, "--fs hdfs://x", "a:1 b:2", ""},
		{federation, "--fs hdfs://y", "b:2", ""},
		{federation, "", "", "give --fs hdfs://x or hdfs://y"},
		{single + " hadoop.security.authentication=kerberos", "", "", "does not support Kerberos"},
	} {
		dir, site := t.TempDir(), "<configuration>"
		for setting := range strings.FieldsSeq(tc.conf) {
			key, value, _ := strings.Cut(setting, "=")
			site += fmt.Sprintf("<property><name>%s</name><value>%s</value></property>", key, value)
		}
		if err := os.WriteFile(filepath.Join(dir, "hdfs-site.xml"), []byte(site+"</configuration>"), 0o600); err != nil {
			t.Fatal(err)
		}
		t.Setenv("HADOOP_CONF_DIR", dir)
		flags := newBenchCommand().Flags()
		if err := flags.Parse(strings.Fields(tc.args)); err != nil {
			t.Fatal(err)
		}
		got, err := findCluster(flags)
		if !slices.Equal(got.NameNodes, strings.Fields(tc.nameNodes)) || (err != nil) != (tc.err != "") || !strings.Contains(fmt.Sprint(err), tc.err) {
			t.Errorf("%+v: got %v, %v", tc, got.NameNodes, err)
		}
	}
}

// sampleResult has latencies of 1 to 1,000 µs, and start delays of a tenth of that.
func sampleResult(t *testing.T) *loadgen.Result {
	latency, delay := hdrhistogram.New(1, 1e7, 5), hdrhistogram.New(1, 1e7, 5)
	for n := int64(1); n <= 1000; n++ {
		if latency.RecordValue(n*1000) != nil || delay.RecordValue(n*100) != nil {
			t.Fatal("out of range")
		}
	}
	return &loadgen.Result{
		Round: loadgen.Round{
			Workload: loadgen.PRead, Clients: 8, Size: 4096, Rate: 500, Placement: loadgen.Placement{DataNode: "127.0.0.1:9866", Replication: 1},
		},
		Measurement: loadgen.Measurement{Ops: 1000, Bytes: 4096000, Elapsed: 2 * time.Second, Latency: latency, StartDelay: delay},
	}
}

func printed(result *loadgen.Result, asJSON bool) (stdout, stderr string, err error) {
	var out, messages strings.Builder
	err = newBenchReport(result).print(&out, &messages, asJSON)
	return out.String(), messages.String(), err
}

func TestBenchJSONKeepsItsSchema(t *testing.T) {
	const want = `{"workload":"pread","clients":8,"size_bytes":4096,"replication":1,"datanode":"127.0.0.1:9866",` +
		`"seconds":2,"ops":1000,"bytes":4096000,"ops_per_second":500,"bytes_per_second":2048000,` +
		`"latency_us":{"p50":500,"p90":900,"p99":990,"p99_9":999,"max":1000},` +
		`"rate":{"target_ops_per_second":500,"held":true,"missed_ops":0,` +
		`"start_delay_us":{"p50":50,"p90":90,"p99":99,"p99_9":99.9,"max":100}},"errors":0,"error_messages":[]}`
	stdout, stderr, err := printed(sampleResult(t), true)
	var got bytes.Buffer
	if json.Compact(&got, []byte(stdout)) != nil || got.String() != want || stderr != "" || err != nil {
		t.Errorf("got %s, %q, %v\nwant %s", stdout, stderr, err, want)
	}
}

func TestBenchTable(t *testing.T) {
	const want = `workload     pread, 4096 bytes an operation, replication 1
datanode     127.0.0.1:9866
clients      8
rate         500 ops/s, held
operations   1000 in 2.00 s
throughput   500.0 ops/s, 1.95 MiB/s
errors       0

microseconds        p50        p90        p99      p99.9        max
latency           500.0      900.0      990.0      999.0     1000.0
start delay        50.0       90.0       99.0       99.9      100.0
`
	if got, _, err := printed(sampleResult(t), false); got != want || err != nil {
		t.Errorf("got %v and\n%s", err, got)
	}
}

func TestBenchTellsOfTrouble(t *testing.T) {
	result := sampleResult(t)
	result.Missed = 7
	stdout, stderr, err := printed(result, false)
	if !strings.Contains(stdout, "NOT held: 7 missed") || !strings.Contains(stderr, "rate was not held") || err != nil {
		t.Errorf("a missed rate gives %q, %q, %v", stdout, stderr, err)
	}

	result.Latency.Reset()
	result.Failures.Count, result.Failures.Messages = 3, []string{"checksum mismatch"}
	stdout, _, err = printed(result, true)
	if got := fmt.Sprint(err); !strings.Contains(got, "3 of the operations failed") || !strings.Contains(got, "checksum mismatch") ||
		!strings.Contains(stdout, `"errors": 3`) || !strings.Contains(stdout, `"latency_us": null`) {
		t.Errorf("failures give %q, %v", stdout, err)
	}
}

func TestProgressBar(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	if err != nil {
		t.Fatal(err)
	}
	if newProgressBar(file).progress() != nil {
		t.Error("a file gets a progress bar")
	}
	if err := file.Close(); err != nil {
		t.Fatal(err)
	}
	var terminal strings.Builder
	progressBar{&terminal}.progress()("measuring", 0.5)
	if want := clearLine + "measuring  [===============               ]  50%"; terminal.String() != want {
		t.Errorf("got %q, want %q", &terminal, want)
	}
}
