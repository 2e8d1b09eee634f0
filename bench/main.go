// Bench compares ringnode with the Java DataNode, and writes the tables and plots of BENCHMARKS.md.
// That page gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"ringnode/internal/hadoop"
)

func main() {
	log.SetFlags(log.Ltime)
	o, err := parseOptions(os.Args[1:], os.Stderr)
	switch dir := os.Getenv(diskVariable); {
	case errors.Is(err, flag.ErrHelp):
		return
	case dir != "":
		err = serveDisk(dir)
	case err == nil:
		err = run(o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(o *options) error {
	// Hadoop may need downloading, which must come before the network is left behind.
	if _, err := hadoop.Compile(javaSources); err != nil {
		return err
	}
	if err := os.MkdirAll(o.dir, 0o755); err != nil {
		return err
	}
	if o.runs(scaleRow) && !isolated() {
		if err := buildReplicaBenchmark(o); err != nil {
			return err
		}
	}
	if err := isolateNetwork(); err != nil {
		return err
	}
	setup, err := describeSetup(o)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	r := &report{setup: setup}
	err = measure(ctx, o, r)
	text := r.markdown()
	fmt.Print("\n", text)
	if err != nil || !o.publishable() {
		return err
	}
	log.Print("updating ", o.page)
	return errors.Join(replaceSection(o.page, text), r.savePlots(filepath.Join(filepath.Dir(o.page), "docs", "plots")))
}

// measure goes on past a row that fails, since the others have taken long to get to. The quick ones
// come first, where a failure costs least, and the one that churns a million inodes comes last.
func measure(ctx context.Context, o *options, r *report) error {
	var hungErr, scaleErr, compareErr, startErr error
	if o.runs(hungRow) {
		r.hungTable, hungErr = measureHungDisk(ctx, o)
	}
	if ctx.Err() == nil && o.runs(scaleRow) {
		r.scaleTables, scaleErr = measureScale(ctx, o)
	}
	if ctx.Err() == nil {
		compareErr = compare(ctx, o, r)
	}
	if ctx.Err() == nil && o.runs(startupRow) {
		startErr = measureStarts(ctx, o, r)
	}
	return errors.Join(compareErr, hungErr, scaleErr, startErr, ctx.Err())
}
