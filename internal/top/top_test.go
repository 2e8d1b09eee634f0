package top

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"ringnode/internal/config"
	"ringnode/internal/expect"
)

// statusAt is the status.json of a node under steady load, two seconds after each tick.
func statusAt(tick int64) string {
	now := 100_000 + 2000*tick
	return fmt.Sprintf(`{"now":%d,"started":40000,"host":"dn1","dataPort":9866,"version":"1.0","engines":["io_uring"],"connections":3,
		"history":[{"at":%d,"sent":9},{"at":%d,"sent":1000,"reads":10,"readMedian":1000,"readTail":9000},{"at":%d,"sent":3000,"reads":20,"readMedian":2000,"readTail":4000}],
		"nameNodes":[{"address":"nn:1","state":"RUNNING"}],
		"volumes":[{"dir":"/a/long/path/to/the/first/disk/dn","type":"SSD","used":1048576,"read":%d,"ios":%d,"ioTime":%d}],
		"clients":[{"name":"job\u001b[2J","where":"10.0.0.1","requests":1.26,"sent":2048}]}`,
		now, now-2500, now-1500, now-500, 4000*tick, 10*tick, 50_000*tick)
}

func figuresAt(t *testing.T, tick int64) *figures {
	var f figures
	expect.OK(t, json.Unmarshal([]byte(statusAt(tick)), &f))
	return &f
}

func busyNode() http.HandlerFunc {
	var ticks atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, statusAt(ticks.Add(1))) }
}

func watch(t *testing.T, target Target, display Display, count int) error {
	c := NewClient(target)
	defer c.Close()
	_, err := c.Watch(t.Context(), display, time.Millisecond, count)
	return err
}

func targetAt(t *testing.T, address string) Target {
	t.Helper()
	target, err := TargetAt(address)
	expect.OK(t, err)
	return target
}

func TestSamplesAsJSON(t *testing.T) {
	node := httptest.NewServer(busyNode())
	defer node.Close()
	var out strings.Builder
	expect.OK(t, watch(t, targetAt(t, node.URL), JSONLines{&out}, 2))
	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	const want = `"node":"dn1:9866","version":"1.0","engine":"io_uring","uptime_seconds":66,"problems":[],"connections":3,"pipelines":0,"transfers":0,` +
		`"reads":{"bytes_per_second":2000,"requests_per_second":15,"latency_us":{"p50":1,"p99":9}},` +
		`"writes":{"bytes_per_second":0,"requests_per_second":0,"latency_us":null},` +
		`"volumes":[{"dir":"/a/long/path/to/the/first/disk/dn","type":"SSD","capacity_bytes":0,"used_bytes":1048576,"remaining_bytes":0,"replicas":0,` +
		`"queue":0,"errors":0,"slow":false,"read_bytes_per_second":2000,"written_bytes_per_second":0,"ios_per_second":5,"mean_io_us":5}],` +
		`"clients":[{"name":"job\u001b[2J","host":"10.0.0.1","requests_per_second":1.3,"read_bytes_per_second":2048,"written_bytes_per_second":0}]}`
	if len(lines) != 2 || !strings.HasSuffix(lines[1], want) {
		t.Errorf("got\n%swant two lines, the last ending in\n%s", &out, want)
	}
}

func TestRestartGivesNoFalseRates(t *testing.T) {
	before := figuresAt(t, 1)
	before.Started--
	if v := newSample(before, figuresAt(t, 2)).Volumes[0]; v.ReadBytesPerSecond != 0 || v.MeanIOMicros != nil {
		t.Errorf("got %+v", v)
	}
}

func TestProblems(t *testing.T) {
	var f figures
	expect.OK(t, json.Unmarshal([]byte(`{"unready":"it is stopping","failedVolumes":["/b"],"stalledLoops":["/c"],
		"nameNodes":[{"address":"a:1","state":"RUNNING","silent":true},{"address":"b:1","state":"CONNECTING"},{"address":"c:1","state":"RUNNING"}]}`), &f))
	want := []string{
		"the node takes no requests: it is stopping", "volume /b has failed", "the loop of /c has stalled",
		"NameNode a:1 does not answer", "NameNode b:1 has not registered the node (CONNECTING)",
	}
	if got := newSample(nil, &f).Problems; !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestViewFitsItsTerminal(t *testing.T) {
	s := newSample(figuresAt(t, 1), figuresAt(t, 2))
	for range 40 {
		s.Volumes = append(s.Volumes, s.Volumes[0])
	}
	var screen string
	for _, l := range render(s, size{80, 24}) {
		if screen += l.text + "\n"; utf8.RuneCountInString(l.text) > 80 {
			t.Errorf("too long: %s", l.text)
		}
	}
	for _, want := range []string{"reads   1.95 KiB      15  1.00 µs  9.00 µs", "▁▃█\n", "…/the/first/disk/dn 1.00 MiB", "and 29 more", "job?[2J at 10.0.0.1"} {
		if !strings.Contains(screen, want) || strings.Count(screen, "\n") > 24 {
			t.Errorf("no %q in 24 lines:\n%s", want, screen)
		}
	}
	if lines := render(s, size{1, 1}); !strings.HasPrefix(lines[0].text, "dn1:9866") {
		t.Errorf("on the smallest screen: %v", lines)
	}
}

func TestAnswersThatAreNoFigures(t *testing.T) {
	t.Setenv("KRB5_CONFIG", os.DevNull)
	t.Setenv("KRB5CCNAME", "KCM:0")
	for want, handler := range map[string]http.HandlerFunc{
		"A Java DataNode has none": http.NotFound,
		"no ringnode's HTTP port":  func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
		"403 Forbidden: not you?":  func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "not you\a", http.StatusForbidden) },
		"302 Found":                func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/elsewhere", http.StatusFound) },
		"is KCM:0, and ringnode reads only files; get a ticket with": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("WWW-Authenticate", "Negotiate")
			w.WriteHeader(http.StatusUnauthorized)
		},
	} {
		node := httptest.NewServer(handler)
		if err := watch(t, targetAt(t, node.URL), Text{io.Discard}, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		node.Close()
	}
}

func TestHTTPS(t *testing.T) {
	node := httptest.NewUnstartedServer(busyNode())
	node.Config.ErrorLog = log.New(io.Discard, "", 0)
	node.StartTLS()
	defer node.Close()
	issuers := filepath.Join(t.TempDir(), "ca.pem")
	expect.OK(t, os.WriteFile(issuers, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: node.Certificate().Raw}), 0o600))
	other := []*x509.Certificate{{Raw: []byte("another")}}
	for _, tc := range []struct {
		files  TLSFiles
		pinned []*x509.Certificate
		want   string
	}{
		{TLSFiles{}, nil, "--cacert"},
		{TLSFiles{Issuers: issuers}, nil, ""},
		{TLSFiles{Insecure: true}, nil, ""},
		{TLSFiles{}, []*x509.Certificate{node.Certificate()}, ""},
		{TLSFiles{}, other, "not the one in the node's key store"},
		{TLSFiles{Issuers: issuers}, other, ""},
	} {
		target := targetAt(t, node.URL)
		if tc.pinned != nil {
			target.pin(tc.pinned)
		}
		expect.OK(t, target.Use(tc.files))
		if err := watch(t, target, Text{io.Discard}, 1); (err == nil) != (tc.want == "") || !strings.Contains(fmt.Sprint(err), tc.want) {
			t.Errorf("%+v: got %v, want %q", tc.files, err, tc.want)
		}
	}
}

func TestClientCertificate(t *testing.T) {
	node := httptest.NewUnstartedServer(busyNode())
	node.Config.ErrorLog, node.TLS = log.New(io.Discard, "", 0), &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	node.StartTLS()
	defer node.Close()
	key, err := x509.MarshalPKCS8PrivateKey(node.TLS.Certificates[0].PrivateKey)
	expect.OK(t, err)
	identity := filepath.Join(t.TempDir(), "me.pem")
	expect.OK(t, os.WriteFile(identity, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: node.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	for _, certificate := range []string{"", identity} {
		target := targetAt(t, node.URL)
		expect.OK(t, target.Use(TLSFiles{Certificate: certificate, Insecure: true}))
		if err := watch(t, target, Text{io.Discard}, 1); (err == nil) != (certificate != "") {
			t.Errorf("with %q: got %v", certificate, err)
		}
	}
}

func TestTargets(t *testing.T) {
	for address, want := range map[string]string{
		"dn1": "http://dn1:9864", "[::1]:80": "http://[::1]:80", "https://dn1/jmx": "https://dn1:9865",
		"": "", "hdfs://dn1": "", "dn1:http": "", "http://me:secret@dn1": "",
	} {
		if target, err := TargetAt(address); (err != nil) != (want == "") || err == nil && target.URL.String() != want {
			t.Errorf("%q: got %v, %v", address, target.URL, err)
		}
	}
	for addresses, want := range map[config.Addresses]string{
		{HTTP: "0.0.0.0:9864", HTTPS: "0.0.0.0:9865", HostName: "dn1"}: "http://localhost:9864 dn1",
		{HTTPS: "dn2:1", HostName: "dn1"}:                              "https://dn2:1 ",
		{HTTP: "dn1:0"}:                                                "<nil> ",
	} {
		if target, _ := TargetOf(&config.DataNode{Addresses: addresses}); fmt.Sprintf("%v %s", target.URL, target.Name) != want {
			t.Errorf("%+v: got %+v, want %s", addresses, target, want)
		}
	}
}

func TestEndOfContextIsNoError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	node := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	}))
	defer node.Close()
	_, err := NewClient(targetAt(t, node.URL)).Watch(ctx, Text{io.Discard}, time.Millisecond, 0)
	expect.OK(t, err)
}
