// Package promtest reads Prometheus's text format, strictly, for tests.
package promtest

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

// Sample is one line of a scrape.
type Sample struct {
	Name   string
	Labels map[string]string
	Value  float64
}

// Scrape is all of them.
type Scrape []Sample

const labelSyntax = `([a-z_]+)="((?:[^"\\\n]|\\["\\n])*)"`

var (
	headingLines = regexp.MustCompile(`^# HELP ([a-z_]+) [^\\\n]+\n# TYPE ([a-z_]+) (counter|gauge|histogram)\n`)
	sampleLine   = regexp.MustCompile(`^(([a-z_]+)(?:\{` + labelSyntax + `(?:,` + labelSyntax + `)*\})?) (\S+)\n`)
	label        = regexp.MustCompile(labelSyntax)
	unescape     = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\n`, "\n")
)

// Parse ends the test unless the text is well formed, with no family or series twice.
func Parse(t testing.TB, text string) (scrape Scrape) {
	t.Helper()
	if !utf8.ValidString(text) {
		t.Fatal("the scrape is not UTF-8")
	}
	var members []string // The names that the current family's samples may have.
	seen := map[string]bool{}
	once := func(what string) {
		if seen[what] {
			t.Fatalf("%s comes twice", what)
		}
		seen[what] = true
	}
	for text != "" {
		if m := headingLines.FindStringSubmatch(text); m != nil {
			family, kind := m[1], m[3]
			if once("the family " + family); family != m[2] || strings.HasSuffix(family, "_total") != (kind == "counter") {
				t.Fatalf("a bad heading: %s", m[0])
			}
			if members, text = []string{family}, text[len(m[0]):]; kind == "histogram" {
				members = []string{family + "_bucket", family + "_sum", family + "_count"}
			}
			continue
		}
		m := sampleLine.FindStringSubmatch(text)
		if m == nil || !slices.Contains(members, m[2]) {
			t.Fatalf("a bad line in the family of %v: %.300q", members, text)
		}
		once(m[1])
		value, err := strconv.ParseFloat(m[len(m)-1], 64)
		if err != nil {
			t.Fatal(err)
		}
		sample := Sample{m[2], map[string]string{}, value}
		for _, l := range label.FindAllStringSubmatch(m[1], -1) {
			sample.Labels[l[1]] = unescape.Replace(l[2])
		}
		scrape, text = append(scrape, sample), text[len(m[0]):]
	}
	return scrape
}

// Select gives the samples with a name and some labels, which are given as a name, its value, and so on.
func (s Scrape) Select(name string, labels ...string) Scrape {
	return slices.DeleteFunc(slices.Clone(s), func(sample Sample) bool {
		for pair := range slices.Chunk(labels, 2) {
			if sample.Labels[pair[0]] != pair[1] {
				return true
			}
		}
		return sample.Name != name
	})
}

// Sum adds up the samples that [Scrape.Select] gives.
func (s Scrape) Sum(name string, labels ...string) (sum float64) {
	for _, sample := range s.Select(name, labels...) {
		sum += sample.Value
	}
	return sum
}

// LabelNames lists those of the first sample.
func (s Scrape) LabelNames() []string { return slices.Sorted(maps.Keys(s[0].Labels)) }
