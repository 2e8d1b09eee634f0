package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/hadoop"
)

// The rows other than those of Hadoop's client.
const (
	leanRowName = "lean"
	hungRow     = "hung"
	scaleRow    = "scale"
	startupRow  = "start"
)

type options struct {
	rows     []string
	sides    []cluster.Make
	epoll    bool
	rounds   int
	round    time.Duration
	warmUp   time.Duration
	replicas int

	binary       string
	conf         cluster.Conf // For ringnode alone.
	dir          string
	keepReplicas bool
	perfDir      string
	page         string
	noWrite      bool
}

func parseOptions(args []string, usage io.Writer) (*options, error) {
	cache, err := hadoop.CacheDir()
	if err != nil {
		return nil, err
	}
	o := &options{conf: cluster.Conf{}}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	rows := flags.String("rows", strings.Join(rowNames(), ","), "the rows to run")
	sides := flags.String("sides", "java,ringnode", "the makes to run")
	flags.IntVar(&o.rounds, "rounds", 5, fmt.Sprintf("measured rounds of each row on each side; at most %d starts", maxStarts))
	seconds := flags.Float64("seconds", 3, "length of a round; a round of stream writes has a fixed size instead")
	warmUp := flags.Float64("warmup", 12, "seconds of unmeasured work before each row on Java; a quarter of it on ringnode")
	flags.IntVar(&o.replicas, "replicas", 500_000, "replicas in the start row")
	flags.BoolVar(&o.keepReplicas, "keep-replicas", false, "leave the start row's replicas in -dir for the next run")
	flags.BoolVar(&o.epoll, "epoll", true, "run the plain rows on the epoll engine too")
	flags.StringVar(&o.binary, "binary", "bin/ringnode", "the ringnode to measure")
	flags.Func("D", "set `key=value` on the ringnodes; may be repeated", func(setting string) error {
		key, value, ok := strings.Cut(setting, "=")
		if !ok {
			return errors.New("want key=value")
		}
		o.conf[key] = value
		return nil
	})
	flags.StringVar(&o.dir, "dir", filepath.Join(cache, "bench"), "where the clusters keep their data")
	flags.StringVar(&o.perfDir, "perf", "", "after each row, record one more round of ringnode with perf into `DIR`/ROW.data")
	flags.StringVar(&o.page, "page", "BENCHMARKS.md", "the page to update, after a run of all rows on both sides with no -D")
	flags.BoolVar(&o.noWrite, "no-write", false, "only print the results")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	o.round, o.warmUp = time.Duration(*seconds*float64(time.Second)), time.Duration(*warmUp*float64(time.Second))
	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.rounds < 1 || o.round <= 0 || o.replicas < 1 || o.warmUp < 0:
		return nil, errors.New("-rounds, -seconds and -replicas must be above zero, and -warmup not below")
	}
	return o, errors.Join(o.chooseRows(strings.Split(*rows, ",")), o.chooseSides(strings.Split(*sides, ",")))
}

func rowNames() []string {
	var names []string
	for _, at := range sites {
		for _, w := range at.workloads {
			names = append(names, w.name)
		}
	}
	return append(names, leanRowName, hungRow, scaleRow, startupRow)
}

func (o *options) chooseRows(names []string) error {
	for _, name := range names {
		if !slices.Contains(rowNames(), name) {
			return fmt.Errorf("unknown row %q: want any of %s", name, strings.Join(rowNames(), ","))
		}
	}
	o.rows = names
	return nil
}

func (o *options) runs(row string) bool { return slices.Contains(o.rows, row) }

func (o *options) chooseSides(names []string) error {
	for _, name := range names {
		m, known := map[string]cluster.Make{"java": cluster.Java, "ringnode": cluster.Ringnode}[strings.ToLower(name)]
		if !known || slices.Contains(o.sides, m) {
			return fmt.Errorf("bad side %q: want java, ringnode or both", name)
		}
		o.sides = append(o.sides, m)
	}
	return nil
}

// publishable reports whether the run is the whole comparison that the page describes.
func (o *options) publishable() bool {
	skipsARow := slices.ContainsFunc(rowNames(), func(row string) bool { return !o.runs(row) })
	return !o.noWrite && !skipsARow && len(o.sides) == 2 && o.epoll && len(o.conf) == 0
}

// turns returns the order of the sides in a round. It flips each time, so that a drift favours neither.
func (o *options) turns(round int) []cluster.Make { return inTurn(o.sides, round) }

func inTurn[Side any](sides []Side, round int) []Side {
	order := slices.Clone(sides)
	if round%2 == 1 {
		slices.Reverse(order)
	}
	return order
}

func (o *options) profiling() bool {
	return o.perfDir != "" && slices.Contains(o.sides, cluster.Ringnode)
}
