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

var bothMakes = []cluster.Make{cluster.Java, cluster.Ringnode}

type report struct {
	setup     setup
	workloads []workloadResult
	starts    map[cluster.Make][]start
	idle      map[cluster.Make][]float64
	lean      []leanResult
	curves    map[cluster.Make][]curvePoint

	scaleTables, hungTable, coldTable string
}

func (r *report) markdown() string {
	var tables []string
	add := func(measured bool, table string) {
		if measured {
			tables = append(tables, table)
		}
	}
	add(len(r.costs()) > 0, r.costTable())
	add(len(r.workloads) > 0, r.clientTable())
	add(len(r.lean) > 0, leanTable(r.lean))
	add(len(r.curves) > 0, curveTable(r.curves))
	add(r.hungTable != "", r.hungTable)
	add(r.coldTable != "", r.coldTable)
	add(r.scaleTables != "", r.scaleTables)
	return strings.Join(append(tables, r.setupTable()), "\n")
}

// cost is something that a DataNode needs, in each round of each side.
type cost struct {
	title      string
	java, ours []float64
	onEpoll    []float64
	format     func(float64) string
}

func costOf[T any](title string, rounds map[cluster.Make][]T, figure func(T) float64, format func(float64) string) cost {
	return cost{title: title, java: each(rounds[cluster.Java], figure), ours: each(rounds[cluster.Ringnode], figure), format: format}
}

func (c cost) ratio() float64 { return median(c.java) / median(c.ours) }

func (r *report) costs() (costs []cost) {
	for _, w := range r.workloads {
		c := costOf(w.title, w.samples, w.unit.cpu, w.unit.formatCPU)
		c.onEpoll = each(w.onEpoll, w.unit.cpu)
		costs = append(costs, c)
	}
	if r.starts != nil {
		replicas := formatCount(r.setup.replicas) + " replicas: "
		costs = append(costs,
			costOf(replicas+"start after kill -9", r.starts, func(s start) float64 { return s.elapsed.Seconds() }, formatSeconds),
			costOf(replicas+"resident memory", r.starts, func(s start) float64 { return float64(s.resident) }, formatBytes))
	}
	if r.idle != nil {
		costs = append(costs, costOf("an idle node", r.idle, func(share float64) float64 { return share }, func(share float64) string {
			return formatSeconds(share) + "/s"
		}))
	}
	return costs
}

func (r *report) costTable() string {
	table := header("DataNode CPU, start and memory", "Java", "ringnode", "Java / ringnode", "spread", "Java / ringnode on epoll")
	for _, c := range r.costs() {
		table += c.row()
	}
	return table
}

// row gives each side's median, their ratio, and the range of the ratios of rounds that ran back to back.
func (c cost) row() string {
	spread := func(values []float64, format func(float64) string) string {
		if len(values) == 1 {
			return absent
		}
		return format(slices.Min(values)) + " to " + format(slices.Max(values))
	}
	switch {
	case len(c.java) == 0:
		return row(c.title, absent, c.format(median(c.ours)), absent, spread(c.ours, c.format), c.epollCell())
	case len(c.ours) == 0:
		return row(c.title, c.format(median(c.java)), absent, absent, spread(c.java, c.format), absent)
	}
	ratios := make([]float64, len(c.java))
	for i := range ratios {
		ratios[i] = c.java[i] / c.ours[i]
	}
	return row(c.title, c.format(median(c.java)), c.format(median(c.ours)), formatRatio(c.ratio()), spread(ratios, formatNumber), c.epollCell())
}

func (c cost) epollCell() string {
	switch {
	case len(c.onEpoll) == 0:
		return absent
	case len(c.java) == 0:
		return c.format(median(c.onEpoll))
	}
	return formatNumber(median(c.java)/median(c.onEpoll)) + "x"
}

func formatRatio(ratio float64) string { return "**" + formatNumber(ratio) + "x**" }

func (r *report) clientTable() string {
	table := header("What the client sees", "Java rate", "ringnode rate", "Java p50", "ringnode p50", "Java p99", "ringnode p99", "rate and p99 on epoll")
	for _, w := range r.workloads {
		cells := []string{w.title}
		for _, cell := range []func([]sample) string{
			func(rounds []sample) string { return w.unit.formatRate(median(each(rounds, w.unit.rate))) },
			func(rounds []sample) string { return formatSeconds(percentile(rounds, 50)) },
			func(rounds []sample) string { return formatSeconds(percentile(rounds, 99)) },
		} {
			for _, m := range bothMakes {
				text := absent
				if rounds := w.samples[m]; len(rounds) > 0 {
					text = cell(rounds)
				}
				cells = append(cells, text)
			}
		}
		onEpoll := absent
		if len(w.onEpoll) > 0 {
			onEpoll = w.unit.formatRate(median(each(w.onEpoll, w.unit.rate))) + ", " + formatSeconds(percentile(w.onEpoll, 99))
		}
		table += row(append(cells, onEpoll)...)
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
