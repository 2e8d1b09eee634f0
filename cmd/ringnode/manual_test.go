package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func TestManualNamesEveryCommandAndOption(t *testing.T) {
	o := command("manual")
	if o.status != 0 {
		t.Fatal(o.stderr)
	}
	for _, cmd := range newRootCommand(nil).Commands() {
		if cmd.Hidden {
			continue
		}
		_, section, found := strings.Cut(o.stdout, ".SH "+strings.ToUpper(cmd.CommandPath())+"\n")
		if !found {
			t.Errorf("no section for %s", cmd.Name())
		}
		section, _, _ = strings.Cut(section, ".SH ")
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			named := strings.Contains(section, roff("-"+flag.Name)) || flag.Shorthand != "" && strings.Contains(section, roff("-"+flag.Shorthand))
			if !named && !flag.Hidden {
				t.Errorf("the section for %s lacks --%s", cmd.Name(), flag.Name)
			}
		})
	}
}

func TestManualSetsHelpAsTyped(t *testing.T) {
	cmd := &cobra.Command{Long: "Reads\n.meta files."}
	cmd.SetUsageTemplate("Options:\n  --dir DIR  one's own,\n             as in a\\b\n  -x\n")
	var page strings.Builder
	writeSection(&page, "TITLE", cmd)
	const want = `.SH TITLE
Reads
\&.meta files.
.PP
Options:
.TP
\fB\-\-dir DIR\fR
one\(aqs own,
as in a\eb
.TP
\fB\-x\fR
`
	if page.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &page, want)
	}
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		if o := command("completion", shell); o.status != 0 || !strings.Contains(o.stdout, "# "+shell+" completion") {
			t.Errorf("%s: status %d: %.80s%s", shell, o.status, o.stdout, o.stderr)
		}
	}
	if o := command("completion", "csh"); o.status == 0 || !strings.Contains(o.stderr, "bash, zsh and fish") {
		t.Errorf("csh: status %d: %s", o.status, o.stderr)
	}
	for typed, want := range map[string]string{
		"data":            "datanode",
		"bench hf":        "hflush",
		"datanode --roll": "--rollback", // And not the option that is only there to be refused.
	} {
		o := command(append([]string{cobra.ShellCompNoDescRequestCmd}, strings.Fields(typed)...)...)
		if got, _, _ := strings.Cut(o.stdout, "\n:"); got != want {
			t.Errorf("%q completes to %q, want %q", typed, got, want)
		}
	}
}
