package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ringnode/internal/loadgen"
)

const benchHelp = `Put load on the DataNodes of a running cluster, ringnode's or Java's, and report
throughput and latency. It works in a new HDFS directory, and deletes that at the
end, also after Ctrl-C. Any error gives exit status 1.`

const benchUsage = `Usage:
  ringnode [--config DIR] bench WORKLOAD [OPTION]...

Workloads, and what one operation is:
  read              the next 1 MiB of a file that is read from end to end
  pread             a read of 4 KiB at a random position
  write             the next 1 MiB of a new file
  hflush            a record of 1,000 bytes, acknowledged by every replica
  create            a file of 10 KiB, from create to close

Load:
  --clients N       how many operations may be in progress (default: 4)
  --rate N          start N operations a second, and time each from when it was
                    due (default: as fast as the clients can)
  --duration TIME   how long to measure (default: 10s)
  --warmup TIME     how long to run before that (default: 2s)
  --ops N           end the warm-up and the measurement after N operations each

Data (a SIZE is in bytes, or as in 4k, 128m, 1GiB):
  --size SIZE       the bytes in an operation (default: as above)
  --files N         how many files read and pread share (default: 4)
  --file-size SIZE  the size of each file, except for create (default: 128m)
  --block-size SIZE (default: the NameNode's)
  --replication N   (default: 1 with --datanode, else the NameNode's)

Cluster:
  --config DIR      the directory of core-site.xml and hdfs-site.xml (default:
                    $HADOOP_CONF_DIR, $HADOOP_HOME/etc/hadoop, /etc/hadoop/conf)
  --fs URI          hdfs://HOST:PORT, which needs no configuration, or
                    hdfs://NAMESERVICE
  --datanode ADDR   aim at the DataNode with this data address, HOST:PORT
  --dir PATH        the HDFS directory to make its own in (default: the first of
                    /tmp, /user/NAME and / that it may write to)

Output:
  --json            print JSON in place of the table
  -h, --help        show this help

Environment:
  HADOOP_USER_NAME  the HDFS user (default: this process's user)

Examples:
  ringnode bench pread --clients 64
  ringnode bench hflush --fs hdfs://namenode:8020 --rate 2000 --json
  ringnode bench write --datanode worker7:9866
`

func newBenchCommand() *cobra.Command {
	var options benchOptions
	cmd := &cobra.Command{
		Use:       "bench",
		Long:      benchHelp,
		ValidArgs: []string{string(loadgen.Read), string(loadgen.PRead), string(loadgen.Write), string(loadgen.HFlush), string(loadgen.Create)},
		Args: func(cmd *cobra.Command, args []string) error {
			if err := options.check(args, cmd.Flags()); err != nil {
				return usageError(cmd, err)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return runBench(cmd, &options) },
	}
	cmd.SetUsageTemplate(benchUsage)
	options.register(cmd.Flags())
	return cmd
}

func runBench(cmd *cobra.Command, options *benchOptions) error {
	cluster, err := findCluster(cmd.Flags())
	if err != nil {
		return err
	}
	ctx, release := untilSignalled(cmd.Context())
	defer release()
	generator, err := loadgen.Open(ctx, loadgen.Options{Options: cluster, Parent: options.dir})
	if err != nil {
		return err
	}
	bar := newProgressBar(cmd.ErrOrStderr())
	result, err := options.measure(ctx, generator, bar.progress())
	bar.clear()
	switch {
	case ctx.Err() != nil:
		err = fmt.Errorf("interrupted (%w)", context.Cause(ctx))
	case err == nil:
		err = newBenchReport(result).print(cmd.OutOrStdout(), cmd.ErrOrStderr(), options.json)
	}
	return errors.Join(err, generator.Close())
}

func (o *benchOptions) measure(ctx context.Context, generator *loadgen.Generator, progress loadgen.Progress) (_ *loadgen.Result, err error) {
	round := o.round
	round.Progress = progress
	if round.Workload.Reads() {
		set := loadgen.DataSet{Files: o.files, FileSize: round.FileSize, Placement: round.Placement, Progress: progress}
		if round.Files, err = generator.Prepare(ctx, set); err != nil {
			return nil, err
		}
	}
	return generator.Run(ctx, round)
}
