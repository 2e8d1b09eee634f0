package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ringnode/internal/config"
)

const toolOptionsHelp = `  -D KEY=VALUE, -conf FILE, -fs URI
                    as for "ringnode datanode"
` + configOptionHelp + `  -h, --help        show this help
`

// errFaults ends a tool that did its job, and has printed the faults that it found.
var errFaults = errors.New("faults were found")

// The exit statuses besides 0.
const (
	statusError  = 1
	statusFaults = 2
)

// loadForTool reads the node's configuration for a user who may not read its key stores, and for a node that Java still runs.
func (o *datanodeOptions) loadForTool(cmd *cobra.Command, alternative string) (*config.DataNode, error) {
	source, err := o.source(cmd.Flags().Changed)
	if err != nil {
		return nil, usageError(cmd, err)
	}
	asClient := source
	asClient.Client = true
	cfg, err := config.Load(asClient)
	if err != nil {
		return nil, listedUnder("cannot use this configuration ("+alternative+" needs none)", err)
	}
	return cmp.Or(config.Examine(source).Node, cfg), nil
}

// untilInterrupted gives a context that a signal to stop ends. A second signal ends the process, which a hung disk may keep from stopping.
func untilInterrupted(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := signal.NotifyContext(parent, syscall.SIGINT, syscall.SIGTERM)
	context.AfterFunc(ctx, cancel)
	return ctx, cancel
}

// printReport writes a tool's result, for a program or for a person.
func printReport(w io.Writer, report interface{ Print(io.Writer) error }, asJSON bool) error {
	if asJSON {
		return printJSON(w, report)
	}
	return report.Print(w)
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
