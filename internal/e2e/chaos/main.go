// Chaos runs Hadoop's client against Apache's NameNode and DataNodes of both makes, while it kills, freezes and
// restarts them and damages their replicas (make chaos). It fails if an acknowledged byte is lost, if the cluster does
// not heal, or if a ringnode's memory or descriptors grow.
//
// The seed fixes the order of the faults and each worker's dice. It cannot fix how real processes interleave, so a
// failure is studied in the logs and the data that it leaves.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/signal"
	"syscall"
	"time"

	"ringnode/internal/cluster"
)

type options struct {
	duration, gap time.Duration
	seed          uint64
	keep          bool
}

func main() {
	var o options
	flag.DurationVar(&o.duration, "duration", 30*time.Minute, "how long to run before the last audit")
	flag.DurationVar(&o.gap, "gap", 4*time.Second, "the mean time from the end of a fault to the next")
	flag.Uint64Var(&o.seed, "seed", 0, "the seed of the faults and the load (default random)")
	flag.BoolVar(&o.keep, "keep", false, "keep the logs of a run that passes, too")
	flag.Parse()
	if o.duration <= 0 || o.gap <= 0 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "chaos takes only flags, and its times must be positive")
		flag.Usage()
		os.Exit(2)
	}
	if o.seed == 0 {
		o.seed = uint64(rand.Uint32()) + 1
	}
	log.SetOutput(os.Stdout)
	log.SetFlags(log.Ltime | log.Lmicroseconds)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Printf("\nFAIL (seed %d)\n%v\n", o.seed, err)
		os.Exit(1)
	}
	fmt.Printf("\nPASS (seed %d)\n", o.seed)
}

func run(ctx context.Context, o options) error {
	log.Printf("seed %d, for %v: starting a NameNode, three ringnodes and two Java DataNodes", o.seed, o.duration)
	if err := os.Setenv("JDK_JAVA_OPTIONS", "-Xmx384m"); err != nil {
		return err
	}
	c, err := cluster.Start(ctx, clusterOptions())
	if err != nil {
		return err
	}
	log.Printf("the cluster is in %s", c.Dir)

	if err := errors.Join(runTrial(ctx, c, o), c.Shutdown()); err != nil {
		return fmt.Errorf("%w\nlogs and data are kept in %s", err, c.Dir)
	}
	if o.keep {
		return c.RemoveData()
	}
	return os.RemoveAll(c.Dir)
}
