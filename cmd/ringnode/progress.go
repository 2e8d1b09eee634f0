package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"ringnode/internal/loadgen"
)

const (
	barWidth  = 30
	clearLine = "\r\x1b[K"
)

// progressBar draws on a terminal, and on nothing else.
type progressBar struct{ terminal io.Writer }

func newProgressBar(w io.Writer) progressBar {
	if terminal := terminalOf(w); terminal != nil {
		return progressBar{terminal}
	}
	return progressBar{}
}

// terminalOf gives nil unless w is a terminal that knows escape sequences.
func terminalOf(w io.Writer) *os.File {
	if file, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if _, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS); err == nil {
			return file
		}
	}
	return nil
}

func (b progressBar) progress() loadgen.Progress {
	if b.terminal == nil {
		return nil
	}
	return func(stage string, done float64) {
		fmt.Fprintf(b.terminal, "%s%-10s [%-*s] %3.0f%%", clearLine, stage, barWidth, strings.Repeat("=", int(done*barWidth)), 100*done)
	}
}

func (b progressBar) clear() {
	if b.terminal != nil {
		fmt.Fprint(b.terminal, clearLine)
	}
}
