package tracing

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"ringnode/internal/wire"
)

// Context is a place in a trace, as a request carries it. The zero value is none.
type Context struct {
	Trace   [16]byte
	Span    [8]byte
	Sampled bool
}

func (c Context) valid() bool { return c.Trace != [16]byte{} && c.Span != [8]byte{} }

// The form of a W3C traceparent: version, trace, span and flags.
const (
	traceparentStart = "00-"
	traceparentLen   = len("00-0123456789abcdef0123456789abcdef-0123456789abcdef-01")
)

// FindTraceparent gives the first W3C traceparent in some bytes. Hadoop leaves open
// how a span context is encoded, so it may lie within a serialized map.
func FindTraceparent(text []byte) Context {
	for {
		at := bytes.Index(text, []byte(traceparentStart))
		if at < 0 || len(text)-at < traceparentLen {
			return Context{}
		}
		if c := parseTraceparent(text[at : at+traceparentLen]); c.valid() {
			return c
		}
		text = text[at+1:]
	}
}

func parseTraceparent(text []byte) (c Context) {
	var flags [1]byte
	text = text[len("00"):]
	for _, field := range [][]byte{c.Trace[:], c.Span[:], flags[:]} {
		digits := text[1:][:2*len(field)]
		if _, err := hex.Decode(field, digits); err != nil || text[0] != '-' {
			return Context{}
		}
		text = text[1+len(digits):]
	}
	c.Sampled = flags[0]&1 != 0
	return c
}

// FromWire gives the context in a request on the data port. Clients up to
// Hadoop 3.2 send two numbers, and only for a trace that they record.
func FromWire(info wire.TraceInfo) Context {
	c := FindTraceparent(info.SpanContext)
	if !c.valid() {
		binary.BigEndian.PutUint64(c.Trace[8:], info.TraceID)
		binary.BigEndian.PutUint64(c.Span[:], info.ParentID)
		c.Sampled = c.valid()
	}
	return c
}

// Wire gives the context in both forms.
func (c Context) Wire() wire.TraceInfo {
	flags := 0
	if c.Sampled {
		flags = 1
	}
	return wire.TraceInfo{
		TraceID: binary.BigEndian.Uint64(c.Trace[8:]), ParentID: binary.BigEndian.Uint64(c.Span[:]),
		SpanContext: fmt.Appendf(nil, "%s%x-%x-%02x", traceparentStart, c.Trace, c.Span, flags),
	}
}
