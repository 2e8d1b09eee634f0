// Package doctor finds out whether ringnode could take a DataNode's place on this host, and says what to do if not.
//
// It runs beside the DataNode that is to be replaced, and so only looks: it makes no file, takes no lock and
// listens on no port. Package control adds the checks that are the first steps of a real start.
package doctor

import (
	"fmt"
	"io"
	"strings"

	"ringnode/internal/config"
	"ringnode/internal/human"
)

// Status is how much a finding matters.
type Status string

// The statuses.
const (
	OK      Status = "ok"
	Warning Status = "warning" // ringnode would start.
	Error   Status = "error"   // It would not, or would serve nothing.
)

// Finding is one thing that was looked at. Its JSON is public: add fields, and change none.
type Finding struct {
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Advice  string `json:"advice,omitempty"`
}

// Report is all that was found. Its JSON is public too.
type Report struct {
	Ready       bool                `json:"ready"`
	Errors      int                 `json:"errors"`
	Warnings    int                 `json:"warnings"`
	Findings    []Finding           `json:"findings"`
	IgnoredKeys []config.IgnoredKey `json:"ignored_keys"`
}

// NewReport has found nothing yet.
func NewReport() *Report {
	return &Report{Ready: true, Findings: []Finding{}, IgnoredKeys: []config.IgnoredKey{}}
}

// Check adds findings to a report, under one heading.
type Check struct {
	report *Report
	name   string
}

// Check begins a heading.
func (r *Report) Check(name string) Check { return Check{r, name} }

// OK notes what is as it should be.
func (c Check) OK(format string, args ...any) { c.add(OK, fmt.Sprintf(format, args...), "") }

// Warn notes what the operator should know before the switch.
func (c Check) Warn(message, advice string) { c.add(Warning, message, advice) }

// Fail notes what stands in the way of the switch.
func (c Check) Fail(message, advice string) { c.add(Error, message, advice) }

func (c Check) add(status Status, message, advice string) {
	r := c.report
	r.Findings = append(r.Findings, Finding{c.name, status, message, advice})
	switch status {
	case Warning:
		r.Warnings++
	case Error:
		r.Errors, r.Ready = r.Errors+1, false
	}
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	const indent = "\n           "
	var b strings.Builder
	for i, f := range r.Findings {
		if i == 0 || f.Check != r.Findings[i-1].Check {
			fmt.Fprintln(&b, f.Check)
		}
		fmt.Fprintf(&b, "  %-8s %s", f.Status, strings.ReplaceAll(f.Message, "\n", indent))
		if f.Advice != "" {
			b.WriteString(indent + "-> " + f.Advice)
		}
		b.WriteString("\n")
	}
	if len(r.IgnoredKeys) > 0 {
		b.WriteString("ignored keys\n")
	}
	for _, k := range r.IgnoredKeys {
		fmt.Fprintf(&b, "  %s (%s): %s\n", k.Key, k.Origin, k.Why)
	}
	verdict := "ringnode can start here"
	if !r.Ready {
		verdict = "Not ready"
	}
	fmt.Fprintf(&b, "\n%s: %s, %s.\n", verdict, human.Count(r.Errors, "error"), human.Count(r.Warnings, "warning"))
	_, err := io.WriteString(w, b.String())
	return err
}
