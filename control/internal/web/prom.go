package web

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// serveProm shows the beans that are metrics records, under the names that Hadoop's Prometheus sink gives them.
func (s *Server) serveProm(w http.ResponseWriter, _ *http.Request) {
	families := map[string][]byte{}
	for _, b := range s.beans() {
		if b.record == "" {
			continue
		}
		labels := promLabels(b.attributes)
		for attribute, value := range b.attributes {
			if strings.HasPrefix(attribute, tagPrefix) {
				continue
			}
			name, kind := promName(b.record, attribute), "gauge"
			if _, ok := value.(counter); ok {
				kind = "counter"
			}
			if families[name] == nil {
				families[name] = fmt.Appendf(nil, "# TYPE %s %s\n", name, kind)
			}
			families[name] = fmt.Appendf(families[name], "%s{%s} %v\n", name, labels, value)
		}
	}
	var page bytes.Buffer
	for _, name := range slices.Sorted(maps.Keys(families)) {
		page.Write(families[name])
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = page.WriteTo(w) // It fails only if the client has gone.
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func promLabels(values attributes) string {
	var labels []string
	for attribute, value := range values {
		if tag, ok := strings.CutPrefix(attribute, tagPrefix); ok {
			text, ok := value.(string)
			if !ok {
				text = "null"
			}
			labels = append(labels, strings.ToLower(tag)+`="`+labelEscapes.Replace(strings.ToValidUTF8(text, "?"))+`"`)
		}
	}
	slices.Sort(labels)
	return strings.Join(labels, ",")
}

var (
	wordStart      = regexp.MustCompile(`([^A-Z])([A-Z])`)
	afterInitials  = regexp.MustCompile(`([A-Z])([A-Z][a-z])`)
	notAlphaNumber = regexp.MustCompile(`[^a-z0-9]+`)
)

// promName gives datanode_blocks_in_pending_ibr for datanode and BlocksInPendingIBR.
func promName(record, attribute string) string {
	words := afterInitials.ReplaceAllString(wordStart.ReplaceAllString(record+attribute, "${1}_$2"), "${1}_$2")
	return notAlphaNumber.ReplaceAllString(strings.ToLower(words), "_")
}
