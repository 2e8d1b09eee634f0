package web

import (
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/control/internal/webauth"
	"ringnode/internal/authorize"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/store"
)

const (
	prefix       = "Hadoop:service=DataNode,name="
	activityName = "DataNodeActivity-dn1-9866"
)

type site struct {
	*testing.T
	url   string
	clock *clock.Manual
	shard *metrics.Shard
	level slog.LevelVar
}

func newSite(t *testing.T, uuid string) *site {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	start := time.UnixMilli(1_000_000)
	registry := new(metrics.Registry)
	s := &site{T: t, url: "http://" + listener.Addr().String(), clock: clock.NewManual(start), shard: registry.NewShard()}
	state := State{
		Self:       hdfs.DatanodeID{HostName: "dn1", UUID: uuid, XferPort: 9866, IPCPort: 9867, InfoPort: 9864},
		Started:    start,
		Load:       namenode.Load{Connections: 5, Responders: 2, Transfers: 3},
		Recoveries: 1,
		NameNodes: []namenode.Status{
			{Name: "lake-nn1", Calls: [metrics.NumRates]rpc.Timing{metrics.Lifelines: {Count: 4, Total: time.Second}},
				Address: "nn1:8020", Pool: "BP-1", State: "RUNNING", HAState: "active", HeartbeatSent: start.Add(-2 * time.Second)},
		},
		Volumes: []store.VolumeUsage{
			{Dir: "/a", Storage: hdfs.Storage{Type: hdfs.SSD}, Capacity: 100, DfsUsed: 10, Remaining: 80, NumBlocks: 4},
			{Dir: "/b", Storage: hdfs.Storage{Type: hdfs.Disk}, Capacity: 200, DfsUsed: 20, Remaining: 70},
		},
	}
	guard := webauth.New(webauth.Options{Web: &config.Web{Administrators: authorize.ACL{Everyone: true}}, Policy: authorize.Open()})
	server := Serve([]net.Listener{listener}, Options{
		ScannerReport: http.NotFoundHandler(),
		AdminPages: map[string]http.Handler{"/sink": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if _, err := io.Copy(io.Discard, r.Body); err != nil {
				w.WriteHeader(http.StatusRequestEntityTooLarge)
			}
		})},
		IPC: func() rpc.Stats {
			return rpc.Stats{Methods: map[string]rpc.Timing{"evictWriters": {Count: 2, Total: time.Second}}}
		},
		Guard: guard, LogLevel: &s.level, Prometheus: true,
		Properties: func() []config.Property {
			return []config.Property{{Key: "a.password", Secret: true}, {Key: "b", Value: "<&>", Origin: "core-site.xml:3", Final: true}}
		},
		State: func() State { return state }, Metrics: registry, PercentileIntervals: []time.Duration{time.Minute},
		Clock: s.clock, Log: slog.New(slog.DiscardHandler),
	})
	t.Cleanup(func() {
		if err := server.Close(); err != nil || s.clock.Pending() > 0 {
			t.Errorf("Close: %v, with %d timers left", err, s.clock.Pending())
		}
	})
	return s
}

func (s *site) fetch(path string, accept ...string) (int, []byte) {
	s.Helper()
	request, err := http.NewRequestWithContext(s.Context(), http.MethodGet, s.url+path, http.NoBody)
	if err != nil {
		s.Fatal(err)
	}
	request.Header["Accept"] = accept
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		s.Fatal(err)
	}
	defer func() { _ = reply.Body.Close() }()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		s.Fatal(err)
	}
	return reply.StatusCode, body
}

func (s *site) jmx(key, value string) (int, []map[string]any) {
	s.Helper()
	status, body := s.fetch("/jmx?" + key + "=" + url.QueryEscape(value))
	var page struct{ Beans []map[string]any }
	if err := json.Unmarshal(body, &page); err != nil {
		s.Fatalf("%v in %s", err, body)
	}
	return status, page.Beans
}

func (s *site) expect(bean, attribute string, want any) {
	s.Helper()
	status, beans := s.jmx("get", prefix+bean+"::"+attribute)
	if status != http.StatusOK || len(beans) != 1 || len(beans[0]) != 3 || !reflect.DeepEqual(beans[0][attribute], want) {
		s.Errorf("%s of %s: status %d and %v, want only %v", attribute, bean, status, beans, want)
	}
}

func TestQuerySelectsBeans(t *testing.T) {
	s := newSite(t, "u1")
	all := []string{activityName, "DataNodeInfo", "FSDatasetState", "FSDatasetState-u1", "DataNodeVolume-/a", "DataNodeVolume-/b",
		"RpcActivityForPort9867", "RpcDetailedActivityForPort9867", "JvmMetrics"}
	jvm := []string{"java.lang:type=Memory", "java.lang:type=Runtime", "java.lang:type=OperatingSystem"}
	for query, want := range map[string][]string{
		"":                           slices.Concat(all, jvm),
		"*:*":                        slices.Concat(all, jvm),
		"Had??p:service=DataNode,*":  all,
		prefix + "*":                 all,
		prefix + "DataNodeVolume-*":  {"DataNodeVolume-/a", "DataNodeVolume-/b"},
		prefix + "DataNodeVolume-/b": {"DataNodeVolume-/b"},
		prefix + "FSDatasetState":    {"FSDatasetState"},
		prefix + "FSDatasetState*":   {"FSDatasetState", "FSDatasetState-u1"},
		"Hadoop:name=DataNodeActivity-*,service=*": {activityName},
		"Hadoop:*,name=DataNodeInfo":               {"DataNodeInfo"},
		"Hadoop:name=DataNodeInfo":                 nil,
		"Hadoop:service=DataNode,type=x,*":         nil,
		prefix + "[D]ataNodeInfo":                  nil,
		"java.lang:*":                              jvm,
	} {
		status, beans := s.jmx("qry", query)
		var got []string
		for _, b := range beans {
			name, _ := b["name"].(string)
			got = append(got, strings.TrimPrefix(name, prefix))
		}
		if status != http.StatusOK || beans == nil || !slices.Equal(got, want) {
			t.Errorf("%q: status %d and %v, want %v", query, status, got, want)
		}
	}
}

func TestNoDatasetBeforeTheStorageLoads(t *testing.T) {
	if _, beans := newSite(t, "").jmx("qry", prefix+"FSDatasetState*"); len(beans) != 0 {
		t.Errorf("got %v", beans)
	}
}

func TestBadRequestsAreExplained(t *testing.T) {
	s := newSite(t, "u1")
	for _, tc := range []struct {
		path   string
		status int
		says   string
	}{
		{"/jmx?qry=Hadoop", http.StatusBadRequest, "DOMAIN:KEY=VALUE"},
		{"/jmx?qry=Hadoop:", http.StatusBadRequest, "neither KEY=VALUE"},
		{"/jmx?qry=Hadoop:a=1,a=2", http.StatusBadRequest, "twice"},
		{"/jmx?get=Hadoop:*", http.StatusBadRequest, "BEAN::ATTRIBUTE"},
		{"/jmx?get=" + prefix + "DataNodeInfo::Colour", http.StatusNotFound, "no attribute Colour"},
		{"/logs/", http.StatusNotFound, "/jmx"},
	} {
		if status, body := s.fetch(tc.path); status != tc.status || !strings.Contains(string(body), tc.says) {
			t.Errorf("%s: got %d %s, want %d and %q", tc.path, status, body, tc.status, tc.says)
		}
	}
}

func TestStateInHadoopsForms(t *testing.T) {
	s := newSite(t, "u1")
	s.expect("FSDatasetState", "Capacity", 300.0)
	s.expect("FSDatasetState", "LastVolumeFailureDate", 0.0)
	s.expect("FSDatasetState-u1", "Remaining", 150.0)
	s.expect("FSDatasetState-u1", "FailedStorageLocations", []any{})
	s.expect("DataNodeInfo", "RpcPort", "9867")
	s.expect("DataNodeInfo", "XceiverCount", 5.0)
	s.expect("DataNodeInfo", "ActiveTransferThreadCount", 8.0)
	s.expect("DataNodeInfo", "NamenodeAddresses", `{"nn1":"BP-1"}`)
	s.expect("DataNodeInfo", "BPServiceActorInfo", `[{"ActorState":"RUNNING","BlockPoolID":"BP-1","LastHeartbeat":"2",`+
		`"NamenodeAddress":"nn1:8020","NamenodeHaState":"active","isSlownode":"false","maxBlockReportSize":"0","maxDataLength":"0"}]`)
	s.expect("DataNodeInfo", "VolumeInfo",
		`{"/a":{"freeSpace":80,"numBlocks":4,"reservedSpace":0,"reservedSpaceForReplicas":0,"storageType":"SSD","usedSpace":10},`+
			`"/b":{"freeSpace":70,"numBlocks":0,"reservedSpace":0,"reservedSpaceForReplicas":0,"storageType":"DISK","usedSpace":20}}`)
}

func TestAveragesAreRecentAndCountsAreTotal(t *testing.T) {
	s := newSite(t, "u1")
	s.shard.Add(metrics.BytesRead, 7)
	s.shard.Observe(metrics.ReadBlockOp, 100*time.Millisecond)
	s.clock.Advance(averagePeriod)
	s.expect(activityName, "BytesRead", 7.0)
	s.expect(activityName, "ReadBlockOpAvgTime", 100.0)

	s.shard.Observe(metrics.ReadBlockOp, 500*time.Microsecond)
	s.clock.Advance(averagePeriod)
	s.expect(activityName, "ReadBlockOpAvgTime", 0.5)
	s.expect(activityName, "ReadBlockOpNumOps", 2.0)
}

func TestPercentilesCoverTheLastWholeInterval(t *testing.T) {
	s := newSite(t, "u1")
	for nanos := range time.Duration(10) {
		s.shard.Observe(metrics.FlushNanos, nanos+1)
	}
	s.expect(activityName, "FlushNanos60sNumOps", 0.0)
	s.clock.Advance(time.Minute)
	s.expect(activityName, "FlushNanos60sNumOps", 10.0)
	s.expect(activityName, "FlushNanos60s90thPercentileLatency", 9.0)
	s.clock.Advance(time.Minute)
	s.expect(activityName, "FlushNanos60s90thPercentileLatency", 0.0)
}
