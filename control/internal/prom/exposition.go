package prom

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"ringnode/internal/metrics"
)

// page is a reply in Prometheus's text format. A family's samples must follow its heading.
type page struct {
	text   []byte
	family string
}

func (p *page) begin(family, kind, help string) {
	p.family = "ringnode_" + family
	if strings.HasPrefix(family, "process_") || strings.HasPrefix(family, "go_") { // The names that every exporter uses.
		p.family = family
	}
	p.write("# HELP ", p.family, " ", help, "\n# TYPE ", p.family, " ", kind, "\n")
}

func (p *page) counter(family, help string) *page   { p.begin(family, "counter", help); return p }
func (p *page) gauge(family, help string) *page     { p.begin(family, "gauge", help); return p }
func (p *page) histogram(family, help string) *page { p.begin(family, "histogram", help); return p }

func (p *page) write(parts ...string) {
	for _, part := range parts {
		p.text = append(p.text, part...)
	}
}

// Labels are given as a name, its value, the next name, and so on.

func (p *page) count(n int64, labels ...string) *page {
	p.series("", labels)
	p.text = append(strconv.AppendInt(p.text, n, 10), '\n')
	return p
}

func (p *page) value(v float64, labels ...string) *page { return p.sample("", v, labels) }

func (p *page) flag(set bool, labels ...string) *page {
	if set {
		return p.count(1, labels...)
	}
	return p.count(0, labels...)
}

// moment leaves out a time that has not come yet.
func (p *page) moment(t time.Time, labels ...string) {
	if !t.IsZero() {
		p.value(float64(t.UnixMilli())/1e3, labels...)
	}
}

func (p *page) sample(suffix string, v float64, labels []string) *page {
	p.series(suffix, labels)
	p.text = append(strconv.AppendFloat(p.text, v, 'f', -1, 64), '\n')
	return p
}

// Buckets end at powers of two nanoseconds, where the registry's counts are exact: from 16 microseconds to 69 seconds.
const firstBound, lastBound = 14, 36

// resolution is the power of two from one bucket's end to the next.
type resolution int

const (
	fine   resolution = 1
	coarse resolution = 2 // For what there are many series of.
)

var boundLabels = func() (labels [lastBound + 1]string) {
	for power := firstBound; power <= lastBound; power++ {
		labels[power] = strconv.FormatFloat(time.Duration(1<<power).Seconds(), 'g', 6, 64)
	}
	return labels
}()

func (p *page) times(h *metrics.Histogram, step resolution, labels ...string) *page {
	bucket := slices.Concat(labels, []string{"le", ""})
	writeBucket := func(bound string, runs int64) {
		bucket[len(bucket)-1] = bound
		p.series("_bucket", bucket)
		p.text = append(strconv.AppendInt(p.text, runs, 10), '\n')
	}
	var runs int64
	var low time.Duration
	for power := firstBound; power <= lastBound; power += int(step) {
		runs += h.CountBetween(low, 1<<power)
		low = 1 << power
		writeBucket(boundLabels[power], runs)
	}
	runs = h.Count()
	writeBucket("+Inf", runs)
	return p.sample("_sum", h.Total().Seconds(), labels).sample("_count", float64(runs), labels)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func (p *page) series(suffix string, labels []string) {
	p.write(p.family, suffix)
	opening := "{"
	for i := 0; i < len(labels); i += 2 {
		p.write(opening, labels[i], `="`, labelEscapes.Replace(strings.ToValidUTF8(labels[i+1], "\uFFFD")), `"`)
		opening = ","
	}
	if len(labels) > 0 {
		p.write("}")
	}
	p.write(" ")
}
