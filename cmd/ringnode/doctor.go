package main

import (
	"github.com/spf13/cobra"

	"ringnode/control"
)

const doctorHelp = `Check that ringnode could take the DataNode's place on this host, and say what to
do about each finding. It changes nothing, and may run beside the DataNode. Run
it as the DataNode's user, with its environment and limits.`

const doctorUsage = `Usage:
  ringnode [--config DIR] doctor [OPTION]...

Options:
  --json            print JSON
` + toolOptionsHelp + `
Exit status:
  0                 ringnode can start, perhaps with warnings
  1                 the command line is wrong
  2                 there are errors to mend first
`

func newDoctorCommand(options *datanodeOptions) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:  "doctor",
		Long: doctorHelp,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			source, err := options.source(cmd.Flags().Changed)
			if err != nil {
				return usageError(cmd, err)
			}
			report := control.Diagnose(cmd.Context(), source)
			if err := printReport(cmd.OutOrStdout(), report, asJSON); err != nil || report.Ready {
				return err
			}
			return errFaults
		},
	}
	cmd.SetUsageTemplate(doctorUsage)
	cmd.Flags().BoolVar(&asJSON, "json", false, "")
	options.addSourceFlags(cmd)
	return cmd
}
