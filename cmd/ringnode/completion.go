package main

import (
	"errors"

	"github.com/spf13/cobra"
)

const completionUsage = `Usage:
  ringnode completion bash|zsh|fish

Examples:
  source <(ringnode completion bash)
`

func newCompletionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:       "completion",
		Long:      "Print a script with which a shell completes ringnode's commands and options.",
		ValidArgs: []string{"bash", "zsh", "fish"},
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 || cobra.OnlyValidArgs(cmd, args) != nil {
				return usageError(cmd, errors.New("want one of bash, zsh and fish"))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root, out := cmd.Root(), cmd.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(out, false)
			case "zsh":
				return root.GenZshCompletionNoDesc(out)
			default:
				return root.GenFishCompletion(out, false)
			}
		},
	}
	cmd.SetUsageTemplate(completionUsage)
	return cmd
}

// hideRefusedOptions keeps Hadoop's options that are only there to be refused from being offered.
func hideRefusedOptions(root *cobra.Command) {
	for _, cmd := range append([]*cobra.Command{root}, root.Commands()...) {
		for _, name := range []string{"daemon", "rollingupgrade"} {
			if flag := cmd.Flag(name); flag != nil {
				flag.Hidden = true
			}
		}
	}
}
