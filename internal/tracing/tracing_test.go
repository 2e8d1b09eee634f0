package tracing

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/tracing/tracingtest"
	"ringnode/internal/wire"
)

const (
	traceID     = "4bf92f3577b34da6a3ce929d0e0e4736"
	spanID      = "00f067aa0ba902b7"
	traceparent = "00-" + traceID + "-" + spanID + "-01"
)

var sampled = FindTraceparent([]byte(traceparent))

func TestContextsOnTheWire(t *testing.T) {
	for _, tc := range []struct {
		info wire.TraceInfo
		want string
	}{
		{wire.TraceInfo{SpanContext: []byte(traceparent)}, traceparent},
		{wire.TraceInfo{SpanContext: []byte("\xac\xed00-t\x00\x0btraceparentt\x007" + traceparent + "x")}, traceparent},
		{wire.TraceInfo{SpanContext: []byte(traceparent[:54] + "0"), TraceID: 1, ParentID: 2}, traceparent[:54] + "0"},
		{wire.TraceInfo{TraceID: 0xab, ParentID: 0xcd}, "00-000000000000000000000000000000ab-00000000000000cd-01"},
		{wire.TraceInfo{SpanContext: []byte(traceparent[:54])}, ""},
		{wire.TraceInfo{SpanContext: []byte(strings.Replace(traceparent, "f", "g", 1))}, ""},
		{wire.TraceInfo{SpanContext: []byte("00-" + traceID + "-0000000000000000-01")}, ""},
		{wire.TraceInfo{TraceID: 1}, ""},
	} {
		c, got := FromWire(tc.info), ""
		if c.valid() {
			got = string(c.Wire().SpanContext)
		}
		if got != tc.want {
			t.Errorf("%q, %d: got %q, want %q", tc.info.SpanContext, tc.info.TraceID, got, tc.want)
		}
	}
}

func FuzzFindTraceparent(f *testing.F) {
	f.Add([]byte("x" + traceparent))
	f.Fuzz(func(t *testing.T, text []byte) {
		if c := FindTraceparent(text); c.valid() && FromWire(c.Wire()) != c {
			t.Errorf("%+v does not survive the wire", c)
		}
	})
}

func TestARequestsOwnTraceDecides(t *testing.T) {
	never, always, unsampled := New(Options{}), New(Options{Ratio: 1}), sampled
	unsampled.Sampled = false
	if never.Start("", sampled) == nil || never.Start("", Context{}) != nil || always.Start("", unsampled) != nil || always.Start("", Context{}) == nil {
		t.Error("the wrong requests are recorded")
	}
}

// export runs the exporter until so many spans have been sent or dropped, and then stops it.
func export(t *testing.T, tracer *Tracer, spans int64) {
	ctx, stop := context.WithCancel(t.Context())
	var exporting sync.WaitGroup
	exporting.Go(func() { tracer.Export(ctx, slog.String("service.name", "ringnode")) })
	defer exporting.Wait()
	defer stop()
	expect.Eventually(t, "the spans leave", func() bool { return tracer.exported.Load()+tracer.dropped.Load() >= spans })
}

func TestSpansReachTheCollector(t *testing.T) {
	collector := tracingtest.Start(t)
	tracer := New(Options{Endpoint: collector.URL, Ratio: 1})
	joined := tracer.Start("joined", sampled)
	joined.Set(slog.Int("number", 7), slog.String("text", "a\xffb"), slog.String("empty", ""))
	joined.End(errors.New("bad\xff"))
	for range maxBatch {
		tracer.Start("root", Context{}).End(nil)
	}
	export(t, tracer, maxBatch+1)

	roots := collector.Spans("root")
	if exported, dropped := tracer.Counts(); exported != maxBatch+1 || dropped != 0 || len(roots) != maxBatch {
		t.Fatalf("%d exported, %d dropped, %d roots arrived", exported, dropped, len(roots))
	}
	if roots[0].Parent != "" || roots[0].Failure != "" || roots[0].Trace == roots[1].Trace {
		t.Errorf("roots: %+v", roots[:2])
	}
	got, want := collector.Spans("joined")[0], map[string]string{"service.name": "ringnode", "number": "7", "text": "a\uFFFDb"}
	if got.Trace != traceID || got.Parent != spanID || got.Failure != "bad\uFFFD" || !maps.Equal(got.Attributes, want) {
		t.Errorf("joined: %+v", got)
	}
}

func TestABadCollectorCostsOnlySpans(t *testing.T) {
	for name, collector := range map[string]http.HandlerFunc{
		"refusing": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"frozen": func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			<-r.Context().Done()
		},
	} {
		server := httptest.NewServer(collector)
		var log strings.Builder
		tracer := New(Options{Endpoint: server.URL, Ratio: 1, Log: slog.New(slog.NewTextHandler(&log, nil))})
		for range backlog + 5 {
			tracer.Start("op", Context{}).End(nil)
		}
		export(t, tracer, 5)
		server.Close()
		if exported, dropped := tracer.Counts(); exported != 0 || dropped < maxBatch+5 || !strings.Contains(log.String(), "cannot export") {
			t.Errorf("%s: %d exported, %d dropped, and logged %q", name, exported, dropped, &log)
		}
	}
}

func TestWebHDFSSpansHoldNoToken(t *testing.T) {
	collector := tracingtest.Start(t)
	tracer := New(Options{Endpoint: collector.URL})
	request := httptest.NewRequest(http.MethodGet, "/webhdfs/v1/a?op=open&delegation=secret", nil)
	request.Header.Set("Traceparent", traceparent)
	request.RemoteAddr = "127.0.0.1:1"
	tracer.WebHDFS(http.NotFoundHandler()).ServeHTTP(httptest.NewRecorder(), request)
	export(t, tracer, 1)
	want := map[string]string{
		"service.name": "ringnode", "http.request.method": "GET", "url.path": "/webhdfs/v1/a", "webhdfs.op": "OPEN",
		"client.address": "127.0.0.1", "http.response.status_code": "404",
	}
	if got := collector.Spans("WebHDFS"); len(got) != 1 || got[0].Parent != spanID || got[0].Failure == "" || !maps.Equal(got[0].Attributes, want) {
		t.Errorf("got %+v", got)
	}
}
