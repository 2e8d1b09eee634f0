package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ringnode/internal/verify"
	"ringnode/internal/vfs"
)

const verifyHelp = `Read every replica on the volumes, compare it with its checksums, and name the
bad ones. It changes nothing and needs no DataNode, but may run beside one. A
VOLUME is a directory of dfs.datanode.data.dir; with none it takes them all.`

const verifyUsage = `Usage:
  ringnode [--config DIR] verify [OPTION]... [VOLUME]...

Options:
  --jobs N          how many replicas of a volume to read at once (default: 4)
  --json            print JSON
` + toolOptionsHelp + `
Exit status:
  0                 every replica is good
  1                 a volume could not be checked, or not to the end
  2                 some replicas are bad
`

// maxJobs catches a slip before it takes all memory: each job has a buffer of 1 MiB.
const maxJobs = 256

func newVerifyCommand(options *datanodeOptions) *cobra.Command {
	verifier := &verify.Verifier{FS: vfs.OS{}}
	var asJSON bool
	cmd := &cobra.Command{
		Use:  "verify",
		Long: verifyHelp,
		RunE: func(cmd *cobra.Command, dirs []string) error {
			if verifier.Jobs < 1 || verifier.Jobs > maxJobs {
				return usageError(cmd, fmt.Errorf("--jobs %d: want 1 to %d", verifier.Jobs, maxJobs))
			}
			if len(dirs) == 0 {
				cfg, err := options.loadForTool(cmd, "a VOLUME")
				if err != nil {
					return err
				}
				for _, volume := range cfg.Storage.Volumes {
					dirs = append(dirs, volume.Dir)
				}
			}
			return runVerify(cmd, verifier, dirs, asJSON)
		},
	}
	cmd.SetUsageTemplate(verifyUsage)
	cmd.Flags().IntVar(&verifier.Jobs, "jobs", 4, "")
	cmd.Flags().BoolVar(&asJSON, "json", false, "")
	options.addSourceFlags(cmd)
	return cmd
}

func runVerify(cmd *cobra.Command, verifier *verify.Verifier, dirs []string, asJSON bool) error {
	ctx, release := untilInterrupted(cmd.Context())
	defer release()
	bar := newProgressBar(cmd.ErrOrStderr())
	stop := bar.progress().Follow("verifying", verifier.Progress)
	report := verifier.Run(ctx, dirs)
	stop()
	bar.clear()

	err := printReport(cmd.OutOrStdout(), report, asJSON)
	for _, volume := range report.Volumes {
		if volume.Error != "" {
			err = errors.Join(err, fmt.Errorf("%s: %s", volume.Dir, volume.Error))
		}
	}
	if err == nil && !report.Clean {
		return errFaults
	}
	return err
}
