// Package tracingtest is an OTLP collector for tests.
package tracingtest

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"

	collectorpb "go.opentelemetry.io/proto/slim/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	"google.golang.org/protobuf/proto"
)

// Span is a span as it arrived.
type Span struct {
	Name              string
	Trace, ID, Parent string            // In hexadecimal.
	Attributes        map[string]string // With those of its node.
	Failure           string
}

// Collector keeps the spans that are posted to its URL.
type Collector struct {
	URL string

	mu    sync.Mutex
	spans []Span
}

// Start starts a collector that lasts as long as the test. A malformed export fails the test.
func Start(t testing.TB) *Collector {
	c := new(Collector)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil { // Its node was killed.
			return
		}
		var export collectorpb.ExportTraceServiceRequest
		err = proto.Unmarshal(body, &export)
		if kind := r.Header.Get("Content-Type"); err != nil || r.Method != http.MethodPost || r.URL.Path != "/v1/traces" || kind != "application/x-protobuf" {
			t.Errorf("%s %s of %s: %v", r.Method, r.URL, kind, err)
		}
		c.keep(t, &export)
	}))
	t.Cleanup(server.Close)
	c.URL = server.URL + "/v1/traces"
	return c
}

func (c *Collector) keep(t testing.TB, export *collectorpb.ExportTraceServiceRequest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, node := range export.ResourceSpans {
		for _, scope := range node.ScopeSpans {
			for _, s := range scope.Spans {
				if len(s.TraceId) != 16 || len(s.SpanId) != 8 || s.StartTimeUnixNano == 0 || s.EndTimeUnixNano < s.StartTimeUnixNano {
					t.Errorf("malformed span {%v}", s)
				}
				c.spans = append(c.spans, Span{
					Name: s.Name, Trace: hex.EncodeToString(s.TraceId), ID: hex.EncodeToString(s.SpanId), Parent: hex.EncodeToString(s.ParentSpanId),
					Attributes: flatten(slices.Concat(node.Resource.GetAttributes(), s.Attributes)), Failure: s.Status.GetMessage(),
				})
			}
		}
	}
}

func flatten(attributes []*commonpb.KeyValue) map[string]string {
	flat := map[string]string{}
	for _, a := range attributes {
		flat[a.Key] = a.Value.GetStringValue()
		if number, ok := a.Value.Value.(*commonpb.AnyValue_IntValue); ok {
			flat[a.Key] = strconv.FormatInt(number.IntValue, 10)
		}
	}
	return flat
}

// Spans returns those that have arrived with a name.
func (c *Collector) Spans(name string) []Span {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.spans), func(s Span) bool { return s.Name != name })
}
