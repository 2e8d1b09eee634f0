// Package tracing records OpenTelemetry spans, and sends them to a collector by OTLP over HTTP.
//
// It stands on OTLP's messages alone. OpenTelemetry's own exporter links gRPC
// even for HTTP, which every node would pay for in memory, tracing or not.
package tracing

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/slim/otlp/trace/v1"
)

const (
	// backlog bounds the spans that wait for the collector. Past it they are counted and dropped.
	backlog = 4096

	// maxText bounds an attribute or an error, in which a client has a say.
	maxText = 1024
)

// Options configure a [Tracer].
type Options struct {
	Endpoint string  // The collector's URL for traces.
	Ratio    float64 // The share of requests without a trace of their own that start one.
	Log      *slog.Logger
}

// Tracer starts spans. Any goroutine may use it, and none has to wait.
type Tracer struct {
	opts              Options
	ended             chan *tracepb.Span
	exported, dropped atomic.Int64
}

// New returns a tracer, whose spans wait for [Tracer.Export].
func New(opts Options) *Tracer { return &Tracer{opts: opts, ended: make(chan *tracepb.Span, backlog)} }

// Counts returns how many spans the collector has taken, and how many were lost. A nil tracer has none.
func (t *Tracer) Counts() (exported, dropped int64) {
	if t == nil {
		return 0, 0
	}
	return t.exported.Load(), t.dropped.Load()
}

// Span is a request that is being served.
type Span struct {
	tracer  *Tracer
	context Context
	began   time.Time
	proto   tracepb.Span
}

// Start begins a span, or returns nil if the request is not to be recorded. A request's own trace decides that, if it has one.
func (t *Tracer) Start(name string, parent Context) *Span {
	joins := parent.valid()
	if joins && !parent.Sampled || !joins && rand.Float64() >= t.opts.Ratio {
		return nil
	}
	s := &Span{tracer: t, context: Context{Trace: parent.Trace, Sampled: true}, began: time.Now()}
	if randomID(s.context.Span[:]); joins {
		s.proto.ParentSpanId = append([]byte(nil), parent.Span[:]...)
	} else {
		randomID(s.context.Trace[:8])
		randomID(s.context.Trace[8:])
	}
	s.proto.Name, s.proto.Kind = name, tracepb.Span_SPAN_KIND_SERVER
	s.proto.TraceId, s.proto.SpanId = s.context.Trace[:], s.context.Span[:]
	return s
}

func randomID(id []byte) { binary.BigEndian.PutUint64(id, max(rand.Uint64(), 1)) }

// Context is what a request that this one leads to must carry.
func (s *Span) Context() Context { return s.context }

// Set adds attributes. Empty ones are left out.
func (s *Span) Set(attributes ...slog.Attr) {
	s.proto.Attributes = append(s.proto.Attributes, keyValues(attributes)...)
}

// End hands the span on, as failed unless failure is nil.
func (s *Span) End(failure error) {
	s.proto.StartTimeUnixNano = uint64(s.began.UnixNano())
	s.proto.EndTimeUnixNano = s.proto.StartTimeUnixNano + uint64(time.Since(s.began))
	if failure != nil {
		s.proto.Status = &tracepb.Status{Code: tracepb.Status_STATUS_CODE_ERROR, Message: plain(failure.Error())}
	}
	select {
	case s.tracer.ended <- &s.proto:
	default:
		s.tracer.dropped.Add(1)
	}
}

func keyValues(attributes []slog.Attr) (list []*commonpb.KeyValue) {
	for _, a := range attributes {
		value := new(commonpb.AnyValue)
		if a.Value.Kind() == slog.KindInt64 {
			value.Value = &commonpb.AnyValue_IntValue{IntValue: a.Value.Int64()}
		} else if text := plain(a.Value.String()); text != "" {
			value.Value = &commonpb.AnyValue_StringValue{StringValue: text}
		} else {
			continue
		}
		list = append(list, &commonpb.KeyValue{Key: a.Key, Value: value})
	}
	return list
}

// plain makes text fit for OTLP, where one bad byte would spoil a whole batch.
func plain(text string) string {
	return strings.ToValidUTF8(fmt.Sprintf("%.*s", maxText, text), "\uFFFD")
}
