package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"ringnode/internal/cluster"
)

// The results replace what lies between these two lines of the page.
const (
	beginMark = "<!-- make bench: begin -->\n"
	endMark   = "<!-- make bench: end -->\n"
)

// absent stands in the cells of a side that did not run.
const absent = "-"

type report struct {
	setup     setup
	workloads []workloadResult
	starts    map[cluster.Make][]start
}

func (r *report) markdown() string {
	return r.costTable() + "\n" + r.clientTable() + "\n" + r.setupTable()
}

func (r *report) costTable() string {
	table := header("DataNode CPU, start and memory", "Java", "ringnode", "Java / ringnode", "spread")
	for _, w := range r.workloads {
		table += costRow(w.title, w.samples, w.unit.cpu, w.unit.formatCPU)
	}
	if r.starts != nil {
		replicas := formatCount(r.setup.replicas) + " replicas: "
		table += costRow(replicas+"start after kill -9", r.starts, func(s start) float64 { return s.elapsed.Seconds() }, formatSeconds)
		table += costRow(replicas+"resident memory", r.starts, func(s start) float64 { return float64(s.resident) }, formatBytes)
	}
	return table
}

// costRow gives each side's median, their ratio, and the range of the ratios of rounds that ran back to back.
func costRow[T any](title string, rounds map[cluster.Make][]T, figure func(T) float64, format func(float64) string) string {
	java, ours := each(rounds[cluster.Java], figure), each(rounds[cluster.Ringnode], figure)
	spread := func(values []float64, format func(float64) string) string {
		return format(slices.Min(values)) + " to " + format(slices.Max(values))
	}
	switch {
	case len(java) == 0:
		return row(title, absent, format(median(ours)), absent, spread(ours, format))
	case len(ours) == 0:
		return row(title, format(median(java)), absent, absent, spread(java, format))
	}
	ratios := make([]float64, len(java))
	for i := range ratios {
		ratios[i] = java[i] / ours[i]
	}
	ratio := "**" + formatNumber(median(java)/median(ours)) + "x**"
	return row(title, format(median(java)), format(median(ours)), ratio, spread(ratios, formatNumber))
}

func (r *report) clientTable() string {
	table := header("What the client sees", "Java rate", "ringnode rate", "Java p50", "ringnode p50", "Java p99", "ringnode p99")
	for _, w := range r.workloads {
		cells := []string{w.title}
		for _, cell := range []func([]sample) string{
			func(rounds []sample) string { return w.unit.formatRate(median(each(rounds, w.unit.rate))) },
			func(rounds []sample) string { return formatSeconds(percentile(rounds, 50)) },
			func(rounds []sample) string { return formatSeconds(percentile(rounds, 99)) },
		} {
			for _, m := range []cluster.Make{cluster.Java, cluster.Ringnode} {
				text := absent
				if rounds := w.samples[m]; len(rounds) > 0 {
					text = cell(rounds)
				}
				cells = append(cells, text)
			}
		}
		table += row(cells...)
	}
	return table
}

func (r *report) setupTable() string {
	table := header("Setup", "")
	for _, fact := range r.setup.facts {
		table += row(fact[:]...)
	}
	return table
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func header(cells ...string) string {
	return row(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

// replaceSection puts text between the marks of a page, and leaves the rest as it is.
func replaceSection(path, text string) error {
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), beginMark)
	_, after, found := strings.Cut(rest, endMark)
	if !found {
		return fmt.Errorf("%s lacks the lines %q and %q", path, beginMark, endMark)
	}
	return os.WriteFile(path, []byte(before+beginMark+"\n"+text+"\n"+endMark+after), 0o644)
}
