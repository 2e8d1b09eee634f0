package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/store/layout"
)

const reloadHelp = `Restart the running DataNode with no client error. It starts the binary that is
now at its own path, with the same arguments, and hands over its sockets and
volumes. The exit status is 0 once the new process serves. If that cannot
start, the old one goes on, and the exit status is 1.`

const reloadUsage = `Usage:
  ringnode [--config DIR] reload [OPTION]...

Options:
  --pid PID         the node's process (default: the one that holds the
                    configured volumes)
  --timeout TIME    how long the new process may take to prepare, and then to
                    load the volumes (default: 30s)
  -D KEY=VALUE, -conf FILE, -fs URI
                    as for "ringnode datanode", to find the volumes
` + globalOptionsHelp

func newReloadCommand(options *datanodeOptions) *cobra.Command {
	var pid int
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:  "reload",
		Long: reloadHelp,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			source, err := options.source(cmd.Flags().Changed)
			switch {
			case err != nil:
				return usageError(cmd, err)
			case timeout <= 0 || timeout > 24*time.Hour:
				return usageError(cmd, fmt.Errorf("--timeout %v: want more than 0s, and 24h at most", timeout))
			case !cmd.Flags().Changed("pid"):
				if pid, err = findNode(source); err != nil {
					return err
				}
			case pid <= 0:
				return usageError(cmd, fmt.Errorf("--pid %d: want the id of a process", pid))
			}
			outcome, err := handover.Ask(pid, timeout)
			if err != nil {
				return fmt.Errorf("the reload failed: %w", err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Reloaded: ringnode %s serves as process %d.\n", outcome.Release, outcome.PID)
			return err
		},
	}
	cmd.SetUsageTemplate(reloadUsage)
	cmd.Flags().IntVar(&pid, "pid", 0, "")
	cmd.Flags().DurationVar(&timeout, "timeout", handover.DefaultTimeout, "")
	options.addSourceFlags(cmd)
	return cmd
}

// findNode gives the process that has locked the configured volumes.
func findNode(source config.Source) (int, error) {
	cfg, err := loadConfig(source)
	if err != nil {
		return 0, err
	}
	var reasons []error
	for _, volume := range cfg.Storage.Volumes {
		pid, err := layout.Holder(volume.Dir)
		if err == nil {
			return pid, nil
		}
		reasons = append(reasons, err)
	}
	return 0, fmt.Errorf("found no node that holds the configured volumes; name it with --pid:\n%w", errors.Join(reasons...))
}
