package main

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"ringnode/checksum"
	"ringnode/internal/version"
)

const rootHelp = `ringnode is a drop-in replacement for the HDFS DataNode of Hadoop 3.3 to 3.5.
It takes the same configuration files, disks and ports as "hdfs datanode".`

const configOptionHelp = `  --config DIR      the directory of core-site.xml and hdfs-site.xml (default:
                    $HADOOP_CONF_DIR, $HADOOP_HOME/etc/hadoop, /etc/hadoop/conf)
`

const globalOptionsHelp = configOptionHelp + `  --loglevel LEVEL  debug, info, warn or error (default: ringnode.log.level, info)
  -h, --help        show this help
`

const rootUsage = `Usage:
  ringnode [--config DIR] [--loglevel LEVEL] COMMAND

Commands:
  datanode          run a DataNode in the foreground
  doctor            check that ringnode can start on this host
  reload            restart the running DataNode with no client error
  verify            check the replicas on volumes against their checksums
  top               show what a running DataNode is doing
  bench WORKLOAD    measure the DataNodes of a running cluster
  completion SHELL  print a script that completes commands in bash, zsh or fish
  version           print the version
  help [COMMAND]    say more about a command

Options:
` + globalOptionsHelp

// execute runs one command line, and gives the exit status.
func execute(args []string, stdout, stderr io.Writer, run runFunc) int {
	root := newRootCommand(run)
	root.SetArgs(respellOptions(args))
	root.SetOut(stdout)
	root.SetErr(stderr)
	switch err := root.Execute(); {
	case err == nil:
		return 0
	case errors.Is(err, errFaults):
		return statusFaults
	default:
		root.PrintErrln("ringnode:", err)
		return statusError
	}
}

func newRootCommand(run runFunc) *cobra.Command {
	root := &cobra.Command{
		Use:               "ringnode",
		Long:              rootHelp,
		Version:           versionText(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(cmd *cobra.Command, _ []string) error {
			return errors.New("no command given\n\n" + strings.TrimSpace(cmd.UsageString()))
		},
	}
	root.SetUsageTemplate(rootUsage)
	root.SetVersionTemplate("{{.Version}}")
	root.SetFlagErrorFunc(usageError)

	var options datanodeOptions
	root.PersistentFlags().StringVar(&options.configDir, "config", "", "")
	root.PersistentFlags().StringVar(&options.logLevel, "loglevel", "", "")
	root.PersistentFlags().StringVar(&options.daemon, "daemon", "", "")
	root.AddCommand(newDatanodeCommand(&options, run), newReloadCommand(&options), newBenchCommand(), newVersionCommand())
	root.AddCommand(newDoctorCommand(&options), newVerifyCommand(&options), newTopCommand(&options))
	root.AddCommand(newCompletionCommand(), newManualCommand())
	hideRefusedOptions(root)
	return root
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:  "version",
		Long: "Print ringnode's version, and the Hadoop version that it reports to NameNodes.",
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), versionText())
			return err
		},
	}
	cmd.SetUsageTemplate("Usage:\n  ringnode version\n")
	return cmd
}

func versionText() string {
	return fmt.Sprintf("ringnode %s\nReports itself as Hadoop %s\nBuilt with %s for %s/%s\nCRC32C: %s\n",
		version.Ringnode(), version.Hadoop, runtime.Version(), runtime.GOOS, runtime.GOARCH, checksum.Kernel())
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usageError(cmd, fmt.Errorf("unexpected argument %q", args[0]))
	}
	return nil
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nRun '%s --help' for usage", err, cmd.CommandPath())
}

// respellOptions gives Hadoop's long options, which have one dash, the two that cobra wants.
func respellOptions(args []string) []string {
	respelt := append([]string{}, args...) // Never nil, which cobra would take for os.Args.
	for i, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		name = strings.ToLower(name)
		switch name {
		case "-regular", "-rollback", "-rollingupgrade", "-conf", "-fs", "-help", "-version", "-config", "-loglevel":
			respelt[i] = "-" + name + arg[len(name):]
		}
	}
	return respelt
}
