package config

import (
	"cmp"
	"errors"
	"net/url"
	"time"
)

// Monitoring says what the node shows of itself, beyond Hadoop's beans.
type Monitoring struct {
	JSONLog bool

	// Which requests get a line in the client trace. Reads include short-circuit ones.
	TraceWrites, TraceReads bool

	PauseInfo, PauseWarn time.Duration // A pause past these is logged, or warned of. Above 0.

	Busiest int // How many clients and blocks /metrics names.

	SpanEndpoint string  // An OTLP collector's URL for traces. Empty: no tracing.
	SpanRatio    float64 // The share of requests without a trace of their own that start one.
}

// maxBusiest is a fifth of what the node keeps track of.
const maxBusiest = 100

func (r *reader) monitoring() Monitoring {
	clientTrace := parsed(r, "ringnode.log.clienttrace", oneOf("off", "writes", "all"))
	return Monitoring{
		JSONLog:      parsed(r, "ringnode.log.format", oneOf("text", "json")) == "json",
		TraceWrites:  clientTrace != "off",
		TraceReads:   clientTrace == "all",
		PauseInfo:    positive(r, "jvm.pause.info-threshold.ms", parseMillis),
		PauseWarn:    positive(r, "jvm.pause.warn-threshold.ms", parseMillis),
		Busiest:      int(parsed(r, "ringnode.metrics.busiest", between(0, maxBusiest))),
		SpanEndpoint: parsed(r, "ringnode.tracing.endpoint", parseCollector),
		SpanRatio:    parsed(r, "ringnode.tracing.ratio", parseShare),
	}
}

// parseCollector gives a URL without a path the one that OTLP has for traces.
func parseCollector(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return "", errors.New("want a URL such as http://localhost:4318, with no user or password")
	}
	if cmp.Or(u.Path, "/") == "/" {
		u.Path = "/v1/traces"
	}
	return u.String(), nil
}

func parseShare(text string) (float64, error) {
	share, err := parseFloat(text)
	if err == nil && (share < 0 || share > 1) {
		err = errors.New("want a number from 0 to 1")
	}
	return share, err
}
