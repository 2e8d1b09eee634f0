package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"ringnode/internal/top"
)

const topHelp = `Show a running ringnode's throughput, latency, volumes and busiest clients. On a
terminal the view is live, until q or Ctrl-C. Anywhere else it prints one sample,
or with --json a line for each. ADDRESS is the HTTP port: HOST, HOST:PORT or an
https:// URL. The default is this host's, from the configuration.`

const topUsage = `Usage:
  ringnode [--config DIR] top [OPTION]... [ADDRESS]

Options:
  --interval TIME   the time that a sample covers, 1s to 5m (default: 1s)
  --count N         print N samples and end; 0 is no end
  --once            short for --count 1
  --json            print each sample as a line of JSON
  --cacert FILE     trust the issuers in this PEM file
  --cert FILE       show this PEM certificate, if the node asks for one
  --key FILE        the key that goes with it (default: in the same file)
  --insecure        trust any certificate
` + toolOptionsHelp + `
Environment:
  KRB5CCNAME        the file with kinit's ticket, for a node that asks for one

Exit status:
  0                 the node is well, or top was told to end
  1                 the node could not be asked
  2                 the last of --count samples shows a problem
`

// The node keeps its figures by the second, for five minutes.
const minTopInterval, maxTopInterval = time.Second, 5 * time.Minute

type topOptions struct {
	interval   time.Duration
	count      int
	once, json bool
	tls        top.TLSFiles
}

func newTopCommand(options *datanodeOptions) *cobra.Command {
	var o topOptions
	cmd := &cobra.Command{
		Use:  "top",
		Long: topHelp,
		Args: func(cmd *cobra.Command, args []string) error {
			switch {
			case o.interval < minTopInterval || o.interval > maxTopInterval:
				return usageError(cmd, fmt.Errorf("--interval %v: want 1s to 5m", o.interval))
			case o.count < 0:
				return usageError(cmd, fmt.Errorf("--count %d: want 0 or more", o.count))
			case o.once && cmd.Flags().Changed("count"):
				return usageError(cmd, errors.New("--once and --count exclude each other"))
			}
			return noArguments(cmd, args[min(len(args), 1):])
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := findTarget(cmd, options, args)
			if err == nil {
				err = target.Use(o.tls)
			}
			if err != nil {
				return err
			}
			return o.run(cmd, target)
		},
	}
	cmd.SetUsageTemplate(topUsage)
	flags := cmd.Flags()
	flags.DurationVar(&o.interval, "interval", time.Second, "")
	flags.IntVar(&o.count, "count", 0, "")
	flags.BoolVar(&o.once, "once", false, "")
	flags.BoolVar(&o.json, "json", false, "")
	flags.StringVar(&o.tls.Issuers, "cacert", "", "")
	flags.StringVar(&o.tls.Certificate, "cert", "", "")
	flags.StringVar(&o.tls.Key, "key", "", "")
	flags.BoolVar(&o.tls.Insecure, "insecure", false, "")
	options.addSourceFlags(cmd)
	return cmd
}

func findTarget(cmd *cobra.Command, options *datanodeOptions, args []string) (top.Target, error) {
	if len(args) > 0 {
		target, err := top.TargetAt(args[0])
		if err != nil {
			err = usageError(cmd, fmt.Errorf("ADDRESS: %w", err))
		}
		return target, err
	}
	cfg, err := options.loadForTool(cmd, "an ADDRESS")
	if err != nil {
		return top.Target{}, err
	}
	return top.TargetOf(cfg)
}

func (o *topOptions) run(cmd *cobra.Command, target top.Target) (err error) {
	ctx, quit := untilInterrupted(cmd.Context())
	defer quit()
	out, count, counted := cmd.OutOrStdout(), o.count, o.once || cmd.Flags().Changed("count")
	var display top.Display = top.Text{Writer: out}
	switch terminal := terminalOf(out); {
	case o.json:
		display = top.JSONLines{Writer: out}
	case counted:
	case terminal == nil:
		count = 1
	default:
		screen := top.NewScreen(terminal, quit)
		defer func() { err = errors.Join(err, screen.Close()) }()
		display = screen
	}
	if o.once {
		count = 1
	}

	client := top.NewClient(target)
	defer client.Close()
	last, err := client.Watch(ctx, display, o.interval, count)
	if err == nil && ctx.Err() == nil && len(last.Problems) > 0 {
		return errFaults
	}
	return err
}
