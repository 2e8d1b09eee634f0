// Demo starts Apache's NameNode and three ringnodes on loopback. It stores a file and reads it back (make demo), or
// leaves the cluster up until Ctrl-C (make cluster).
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/hadoop"
)

func main() {
	stay := flag.Bool("stay", false, "leave the cluster up until Ctrl-C")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	show := roundTrip
	if *stay {
		show = stayUp
	}
	err := run(ctx, show)
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("interrupted: %w", err)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, show func(context.Context, *cluster.Cluster) error) error {
	err := step("Finding Apache Hadoop "+hadoop.Version()+" (the first run downloads it)", func() error {
		_, err := hadoop.Home()
		return err
	})
	if err != nil {
		return err
	}
	var c *cluster.Cluster
	err = step("Starting Apache's NameNode and three ringnodes on loopback", func() (err error) {
		c, err = cluster.Start(ctx, cluster.Options{Nodes: cluster.Nodes(cluster.Ringnode, cluster.Ringnode, cluster.Ringnode)})
		return err
	})
	if err != nil {
		return err
	}
	if err = show(ctx, c); err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w\n%s", err, c.LogTails(15))
	}
	return errors.Join(err, step("Stopping the cluster and removing its files", c.Close))
}

// step says what is being done, does it, and says how it went.
func step(what string, do func() error) error {
	fmt.Printf("%s ... ", what)
	start := time.Now()
	if err := do(); err != nil {
		fmt.Println("failed")
		return err
	}
	fmt.Printf("ok (%.1f s)\n", time.Since(start).Seconds())
	return nil
}
