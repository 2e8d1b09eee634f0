package config

import (
	"strings"
	"testing"
	"time"
)

func TestMonitoring(t *testing.T) {
	node := mustLoad(t, siteOf(
		"ringnode.log.format=JSON", "ringnode.log.clienttrace=all", "jvm.pause.info-threshold.ms=50", "jvm.pause.warn-threshold.ms=70",
		"ringnode.metrics.busiest=0", "ringnode.tracing.endpoint=http://localhost:4318", "ringnode.tracing.ratio=1",
	))
	want := Monitoring{
		JSONLog: true, TraceWrites: true, TraceReads: true, PauseInfo: 50 * time.Millisecond, PauseWarn: 70 * time.Millisecond,
		SpanEndpoint: "http://localhost:4318/v1/traces", SpanRatio: 1,
	}
	if node.Monitoring != want || len(node.Warnings) > 0 {
		t.Errorf("got %+v with %q, want %+v", node.Monitoring, node.Warnings, want)
	}
}

func TestBadMonitoring(t *testing.T) {
	for pair, says := range map[string]string{
		"ringnode.log.format=xml":                        "text, json",
		"ringnode.log.clienttrace=true":                  "off, writes, all",
		"ringnode.metrics.busiest=101":                   "0 to 100",
		"ringnode.tracing.ratio=10":                      "0 to 1",
		"ringnode.tracing.endpoint=localhost:4318":       "want a URL",
		"ringnode.tracing.endpoint=http://a:b@localhost": "no user or password",
	} {
		_, err := siteOf(pair).load(t)
		key, _, _ := strings.Cut(pair, "=")
		wantError(t, err, key, says)
	}
}
