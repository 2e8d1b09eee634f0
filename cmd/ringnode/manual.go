package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ringnode/internal/version"
)

const manualEnd = `.SH FILES
.TP
.B /etc/default/ringnode
the environment of ringnode.service
.TP
.B /usr/share/doc/ringnode
the whole manual; after make install, it is under that PREFIX
`

// newManualCommand makes the man page out of what each command says for --help, so that the two cannot differ.
func newManualCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:    "manual",
		Long:   "Print the man page, in roff. Installing runs this.",
		Hidden: true,
		Args:   noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), manPage(cmd.Root()))
			return err
		},
	}
	cmd.SetUsageTemplate("Usage:\n  ringnode manual\n")
	return cmd
}

func manPage(root *cobra.Command) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH RINGNODE 1 \"\" \"ringnode %s\"\n.nh\n.ad l\n", roff(version.Ringnode()))
	page.WriteString(".SH NAME\nringnode \\- a drop-in replacement for the HDFS DataNode\n")
	writeSection(&page, "DESCRIPTION", root)
	for _, cmd := range root.Commands() {
		if cmd.IsAvailableCommand() {
			writeSection(&page, strings.ToUpper(cmd.CommandPath()), cmd)
		}
	}
	return page.String() + manualEnd
}

// writeSection sets a command's help, in which an entry is indented by two spaces and two more come before its meaning.
func writeSection(page *strings.Builder, title string, cmd *cobra.Command) {
	fmt.Fprintf(page, ".SH %s\n", title)
	for line := range strings.Lines(cmd.Long + "\n\n" + cmd.UsageString()) {
		text := strings.TrimSpace(line)
		isEntry := strings.HasPrefix(line, "  ") && !strings.HasPrefix(line, "   ")
		switch {
		case text == "":
			page.WriteString(".PP\n")
		case isEntry:
			term, meaning, _ := strings.Cut(text, "  ")
			fmt.Fprintf(page, ".TP\n\\fB%s\\fR\n", roff(term))
			if meaning != "" {
				fmt.Fprintln(page, roff(strings.TrimSpace(meaning)))
			}
		default:
			fmt.Fprintln(page, roff(text))
		}
	}
}

// roff escapes text so that it is set as typed, and can be pasted into a shell.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`).Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}
