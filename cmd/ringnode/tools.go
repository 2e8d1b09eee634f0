package main

import (
	"encoding/json"
	"errors"
	"io"
)

// errFaults ends a tool that did its job, and has printed the faults that it found.
var errFaults = errors.New("faults were found")

// The exit statuses besides 0.
const (
	statusError  = 1
	statusFaults = 2
)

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
