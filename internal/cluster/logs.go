package cluster

import (
	"fmt"
	"os"
	"regexp"
	"strings"
)

// goFault matches the first line of what Go's runtime prints for a data race or a crash.
var goFault = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

// faultLines is enough for both stacks of a data race.
const faultLines = 70

// LogPath returns the file that holds the output of all the daemon's runs.
func (d *daemon) LogPath() string { return d.logPath }

// Log returns the output of all the daemon's runs so far, or why it cannot be read.
func (d *daemon) Log() string {
	text, err := os.ReadFile(d.logPath)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// loggedFault reports the first data race or crash in the log. A node that is killed leaves no other sign of one.
func (d *daemon) loggedFault() error {
	log := d.Log()
	at := goFault.FindStringIndex(log)
	if at == nil {
		return nil
	}
	lines := strings.SplitN(log[at[0]:], "\n", faultLines+1)
	return fmt.Errorf("%s logged:\n%s", d.name, strings.Join(lines[:min(len(lines), faultLines)], "\n"))
}

// LogTails returns the last lines of every daemon's log, to show after a failure.
func (c *Cluster) LogTails(lines int) string {
	var tails strings.Builder
	for _, d := range c.daemons() {
		all := strings.Split(strings.TrimSpace(d.Log()), "\n")
		fmt.Fprintf(&tails, "==> %s <==\n", d.logPath)
		for _, line := range all[max(0, len(all)-lines):] {
			fmt.Fprintf(&tails, "%.400s\n", line)
		}
	}
	return tails.String()
}
