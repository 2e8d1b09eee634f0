package tracing

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	resourcepb "go.opentelemetry.io/proto/slim/otlp/resource/v1"
	tracepb "go.opentelemetry.io/proto/slim/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

const (
	// A batch leaves when it is full, or when its first span has waited this long.
	maxBatch   = 512
	batchDelay = time.Second

	// A batch that the collector does not take in this time is dropped.
	postTimeout = 10 * time.Second

	// partingTime is how long the last spans may hold up the node's stop.
	partingTime = time.Second

	// maxReply is how much of an answer is read, so that its connection can be used again.
	maxReply = 64 << 10
)

// Export sends spans to the collector until ctx ends, and then those that are left. The attributes describe the node.
func (t *Tracer) Export(ctx context.Context, node ...slog.Attr) {
	e := exporter{Tracer: t, node: &resourcepb.Resource{Attributes: keyValues(node)}}
	defer e.transport.CloseIdleConnections()

	posting, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(partingTime, abandon) })()
	for posting.Err() == nil {
		batch := t.gather(ctx)
		if len(batch) == 0 {
			return
		}
		if err := e.post(posting, batch); err != nil {
			t.dropped.Add(int64(len(batch)))
			t.opts.Log.Warn("cannot export spans", "spans", len(batch), "cause", err)
		} else {
			t.exported.Add(int64(len(batch)))
		}
	}
}

// gather waits for a batch. Once ctx has ended it takes what there is.
func (t *Tracer) gather(ctx context.Context) (batch []*tracepb.Span) {
	var due <-chan time.Time
	for len(batch) < maxBatch {
		select {
		case span := <-t.ended:
			if batch = append(batch, span); due == nil {
				due = time.After(batchDelay)
			}
		case <-due:
			return batch
		case <-ctx.Done():
			if len(t.ended) == 0 {
				return batch
			}
		}
	}
	return batch
}

type exporter struct {
	*Tracer
	node      *resourcepb.Resource
	transport http.Transport // With no proxy and no redirects: spans go where the configuration says.
}

func (e *exporter) post(ctx context.Context, batch []*tracepb.Span) error {
	// OTLP defines TracesData to be the same bytes as the request of its export service.
	body, err := proto.Marshal(&tracepb.TracesData{ResourceSpans: []*tracepb.ResourceSpans{{
		Resource:   e.node,
		ScopeSpans: []*tracepb.ScopeSpans{{Scope: &commonpb.InstrumentationScope{Name: "ringnode"}, Spans: batch}},
	}}})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, postTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.opts.Endpoint, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-protobuf")
	reply, err := e.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = reply.Body.Close() }()
	_, _ = io.CopyN(io.Discard, reply.Body, maxReply) // The status has said all.
	if reply.StatusCode/100 != 2 {
		return fmt.Errorf("the collector answered %s", reply.Status)
	}
	return nil
}
