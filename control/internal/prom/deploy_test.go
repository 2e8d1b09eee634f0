package prom

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/metrics/promtest"
)

var (
	selector = regexp.MustCompile(`\b((?:ringnode|process|go)_\w+)(?:\{([^}]*)\})?`)
	matcher  = regexp.MustCompile(`(\w+)(=~|!~|!=|=)"([^"]*)"`)
	grouping = regexp.MustCompile(`\b(?:by|on|without|ignoring) \(([^)]*)\)`)
	legend   = regexp.MustCompile(`\{\{ *(?:\$labels\.)?(\w+) *\}\}`)

	// Prometheus adds these.
	targetLabels = []string{"instance", "job"}
)

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile("../../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

// checkQuery wants each metric, label and label value that a query or its caption names to be in the scrape.
func checkQuery(t *testing.T, have promtest.Scrape, query, caption string) {
	t.Helper()
	selectors, labels := selector.FindAllStringSubmatch(query, -1), slices.Clone(targetLabels)
	if len(selectors) == 0 {
		t.Errorf("no metric in %s", query)
	}
	for _, s := range selectors {
		samples := have.Select(s[1])
		if len(samples) == 0 {
			t.Errorf("there is no %s", s[1])
			continue
		}
		labels = append(labels, samples.LabelNames()...)
		for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
			for value := range strings.SplitSeq(m[3], "|") {
				if !slices.Contains(targetLabels, m[1]) && len(have.Select(s[1], m[1], value)) == 0 {
					t.Errorf("%s has no %s=%q", s[1], m[1], value)
				}
			}
		}
	}
	for _, m := range slices.Concat(grouping.FindAllStringSubmatch(query, -1), legend.FindAllStringSubmatch(caption, -1)) {
		for name := range strings.SplitSeq(m[1], ", ") {
			if !slices.Contains(labels, name) {
				t.Errorf("no label %s in %s", name, query)
			}
		}
	}
}

func TestTheDashboardNamesOnlyWhatExists(t *testing.T) {
	var dashboard struct {
		Panels []struct {
			Title, Type string
			Targets     []struct{ Expr, LegendFormat string }
		}
		Templating struct {
			List []struct{ Type, Definition string }
		}
	}
	if err := json.Unmarshal(readFile(t, "deploy/grafana-dashboard.json"), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("%d panels: %v", len(dashboard.Panels), err)
	}
	have := scrape(t, busyNode(1))
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("%s has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			checkQuery(t, have, target.Expr, target.LegendFormat)
		}
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			checkQuery(t, have, variable.Definition, "")
		}
	}
}

func TestTheAlertsNameOnlyWhatExists(t *testing.T) {
	have, rules := scrape(t, busyNode(1)), strings.Split(string(readFile(t, "deploy/prometheus-alerts.yml")), "- alert: ")[1:]
	if len(rules) == 0 {
		t.Fatal("no rules")
	}
	for _, rule := range rules {
		query, annotations, _ := strings.Cut(rule, "annotations:")
		checkQuery(t, have, query, annotations)
	}
}

func TestTheManualListsEveryMetricAndNoOther(t *testing.T) {
	listed := map[string]bool{}
	for _, m := range regexp.MustCompile("`((?:ringnode|process|go)_\\w+)`").FindAllStringSubmatch(string(readFile(t, "docs/monitoring.md")), -1) {
		listed[m[1]] = true
	}
	served, suffix := map[string]bool{}, regexp.MustCompile(`_(bucket|sum|count)$`)
	for _, sample := range scrape(t, busyNode(1)) {
		family := suffix.ReplaceAllString(sample.Name, "")
		if !listed[family] && !served[family] {
			t.Errorf("%s is not listed", family)
		}
		served[family], served[sample.Name] = true, true
	}
	for name := range listed {
		if !served[name] {
			t.Errorf("%s is not served", name)
		}
	}
}
