// Package ptytest gives tests a terminal.
package ptytest

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Terminal has 80 columns and 24 rows.
type Terminal struct {
	Device *os.File // The program's end.

	t     testing.TB
	user  *os.File
	shown string // And not yet returned.
}

// Open makes one that lasts as long as the test.
func Open(t testing.TB) *Terminal {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	check(err)
	check(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	check(unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Col: 80, Row: 24}))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	check(err)
	device, err := os.OpenFile("/dev/pts/"+strconv.Itoa(int(number)), os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	terminal := &Terminal{Device: device, t: t, user: os.NewFile(uintptr(fd), "terminal")}
	t.Cleanup(func() {
		check(terminal.user.Close())
		check(device.Close())
	})
	return terminal
}

// ReadThrough waits until text is shown, and returns all that was shown up to its end.
func (p *Terminal) ReadThrough(text string) string {
	p.t.Helper()
	err := p.user.SetReadDeadline(time.Now().Add(time.Minute))
	for buffer := make([]byte, 4096); err == nil; {
		if before, after, found := strings.Cut(p.shown, text); found {
			p.shown = after
			return before + text
		}
		var n int
		n, err = p.user.Read(buffer)
		p.shown += string(buffer[:n])
	}
	p.t.Fatalf("no %q in %q: %v", text, p.shown, err)
	return ""
}

// Type presses keys.
func (p *Terminal) Type(keys string) {
	p.t.Helper()
	if _, err := p.user.WriteString(keys); err != nil {
		p.t.Fatal(err)
	}
}
