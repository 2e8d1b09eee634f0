package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/logging"
	"ringnode/internal/version"
)

const datanodeHelp = `Run a DataNode, in place of "hdfs datanode". It stays in the foreground and logs
to stderr. SIGTERM or SIGINT stops it in order, with exit status 0; a second
signal ends it at once. Any error gives exit status 1. SIGHUP does what
"ringnode reload" does.`

const datanodeUsage = `Usage:
  ringnode [--config DIR] [--loglevel LEVEL] datanode [OPTION]...

Options:
  -regular          start as usual (the default)
  -rollback         first return the disks to their state before an upgrade that
                    the NameNode has rolled back; all written since is lost
  -D KEY=VALUE      set a key, over every file; may be repeated
  -conf FILE        read FILE after the site files; may be repeated
  -fs URI           the NameNode; short for -D fs.defaultFS=URI
` + globalOptionsHelp + `
Environment:
  HADOOP_OPTS, HDFS_DATANODE_OPTS
                    each -DNAME=VALUE in them defines ${NAME} for the files

Examples:
  ringnode --config /etc/hadoop/conf datanode
  ringnode datanode -fs hdfs://namenode:8020 -D dfs.datanode.data.dir=/data/1,/data/2
`

// runFunc is a whole DataNode, which stops when ctx ends.
type runFunc func(ctx context.Context, cfg *config.DataNode, log *slog.Logger, process *handover.Process) error

type datanodeOptions struct {
	configDir, logLevel, daemon, defaultFS string
	files, definitions                     []string
	rollback                               bool
}

func newDatanodeCommand(options *datanodeOptions, run runFunc) *cobra.Command {
	cmd := &cobra.Command{
		Use:  "datanode",
		Long: datanodeHelp,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("rollingupgrade") { // Java's usage text lists it, and Java refuses it too.
				return usageError(cmd, errors.New("-rollingupgrade is for NameNodes: a DataNode rolls back either kind of upgrade with -rollback"))
			}
			if options.rollback && cmd.Flags().Changed("regular") {
				return usageError(cmd, errors.New("-regular and -rollback exclude each other"))
			}
			if options.daemon != "" {
				return errors.New("--daemon is not supported: ringnode stays in the foreground, for a service manager to run")
			}
			return noArguments(cmd, args)
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			source, err := options.source(cmd.Flags().Changed)
			if err != nil {
				return usageError(cmd, err)
			}
			return runDatanode(cmd, source, options.rollback, run)
		},
	}
	cmd.SetUsageTemplate(datanodeUsage)
	flags := cmd.Flags()
	flags.Bool("regular", true, "")
	flags.BoolVar(&options.rollback, "rollback", false, "")
	flags.Bool("rollingupgrade", false, "")
	options.addSourceFlags(cmd)
	return cmd
}

// addSourceFlags gives a command the options that [datanodeOptions.source] reads.
func (o *datanodeOptions) addSourceFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVarP(&o.definitions, "define", "D", nil, "")
	flags.StringArrayVar(&o.files, "conf", nil, "")
	flags.StringVar(&o.defaultFS, "fs", "", "")
}

// source lays the options over the environment. An option that was given counts even if
// it is empty, so that an unset variable in a script does not select another cluster.
func (o *datanodeOptions) source(given func(option string) bool) (config.Source, error) {
	source := config.FromEnvironment()
	source.Files = o.files
	if given("config") {
		source.Dir = o.configDir
	}
	if given("fs") {
		source.Overrides = append(source.Overrides, config.Override{Key: config.KeyDefaultFS, Value: o.defaultFS})
	}
	for _, definition := range o.definitions {
		key, value, ok := strings.Cut(definition, "=")
		if !ok || key == "" {
			return source, fmt.Errorf("-D %s: want KEY=VALUE", definition)
		}
		source.Overrides = append(source.Overrides, config.Override{Key: key, Value: value})
	}
	if given("loglevel") {
		source.Overrides = append(source.Overrides, config.Override{Key: config.KeyLogLevel, Value: o.logLevel})
	}
	return source, nil
}

func loadConfig(source config.Source) (*config.DataNode, error) {
	cfg, err := config.Load(source)
	if err != nil {
		return nil, listedUnder("cannot start with this configuration", err)
	}
	return cfg, nil
}

// listedUnder indents each line of err below a heading.
func listedUnder(heading string, err error) error {
	return fmt.Errorf("%s:\n  %s", heading, strings.ReplaceAll(err.Error(), "\n", "\n  "))
}

func runDatanode(cmd *cobra.Command, source config.Source, rollback bool, run runFunc) error {
	ctx, release := untilSignalled(cmd.Context())
	defer release()
	hangUps := catchHangUps()
	defer hangUps.release()
	ctx, process, err := handover.Begin(ctx)
	if err != nil {
		return err
	}
	cfg, err := loadConfig(source)
	if err != nil {
		return process.Finish(ctx, err)
	}
	cfg.Storage.Rollback = rollback
	format := logging.Text
	if cfg.Monitoring.JSONLog {
		format = logging.JSON
	}
	log := slog.New(format(cmd.ErrOrStderr(), cfg.LogLevel))
	log.Info("starting ringnode", "version", version.Ringnode(), "config", source.Dir, "pid", os.Getpid())
	for _, warning := range cfg.Warnings {
		log.Warn(warning)
	}
	process.Listen(log)
	go hangUps.reload(process, log)

	err = run(ctx, cfg, log, process)
	cause := cmp.Or(context.Cause(ctx), errors.New("an administrator's order"))
	if err := process.Finish(ctx, err); err != nil {
		if cfg.Monitoring.JSONLog { // The plain line that ends the output is lost on a reader of JSON.
			log.Error("stopped", "cause", err)
		}
		return err
	}
	if !process.HandedOver() { // Or else the node's last process says it.
		log.Info("stopped", "cause", cause)
	}
	return nil
}
