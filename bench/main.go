// Bench compares ringnode with the Java DataNode, under Hadoop's own client, and writes the table of BENCHMARKS.md.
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
	"syscall"

	"ringnode/internal/hadoop"
)

func main() {
	log.SetFlags(log.Ltime)
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err == nil {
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
	if err := isolateNetwork(); err != nil {
		return err
	}
	if err := os.MkdirAll(o.dir, 0o755); err != nil {
		return err
	}
	setup, err := describeSetup(o)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	r := &report{setup: setup}
	if r.workloads, err = measureWorkloads(ctx, o); err == nil && o.startup {
		r.starts, err = measureStarts(ctx, o)
	}
	text := r.markdown()
	fmt.Print("\n", text)
	if err != nil || !o.publishable() {
		return err
	}
	log.Print("updating ", o.page)
	return replaceSection(o.page, text)
}
