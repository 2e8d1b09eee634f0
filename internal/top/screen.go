package top

import (
	"cmp"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The alternate screen, with no cursor and no wrapping; and back.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"

	home, plain, eraseLine, eraseBelow = "\x1b[H", "\x1b[0m", "\x1b[2K", "\x1b[J"
)

// Screen is a [Display] that draws over a whole terminal. It takes that over with its first sample.
type Screen struct {
	terminal *os.File
	quit     func()
	settings *unix.Termios // As they were found; nil before the first sample.
	last     *Sample

	closed atomic.Bool
	keys   sync.WaitGroup
}

// NewScreen changes nothing yet. It will call quit when q is typed.
func NewScreen(terminal *os.File, quit func()) *Screen {
	return &Screen{terminal: terminal, quit: quit}
}

// Show implements [Display].
func (s *Screen) Show(sample *Sample) error {
	if s.settings == nil {
		if err := s.enter(); err != nil {
			return err
		}
	}
	s.last = sample
	return s.draw(sample)
}

// showTrouble keeps the last sample in view.
func (s *Screen) showTrouble(cause error) error {
	stale := *s.last
	stale.Problems = slices.Concat([]string{"no answer, so these figures are old: " + cause.Error()}, stale.Problems)
	return s.draw(&stale)
}

func (s *Screen) enter() error {
	fd := int(s.terminal.Fd())
	found, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	keyByKey := *found
	keyByKey.Lflag &^= unix.ECHO | unix.ICANON
	keyByKey.Cc[unix.VMIN], keyByKey.Cc[unix.VTIME] = 0, 1  // A read ends after 0.1 s, so that Close can wait for it.
	keyByKey.Cc[unix.VQUIT], keyByKey.Cc[unix.VSUSP] = 0, 0 // They would leave the terminal like this.
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, &keyByKey); err != nil {
		return err
	}
	s.settings = found
	s.keys.Go(s.awaitQuit)
	_, err = io.WriteString(s.terminal, enterScreen)
	return err
}

func (s *Screen) awaitQuit() {
	for key := make([]byte, 1); !s.closed.Load(); {
		switch n, err := s.terminal.Read(key); {
		case n == 1 && key[0] == 'q':
			s.quit()
		case err != nil && !errors.Is(err, io.EOF): // It is open only for writing. Ctrl-C still works.
			return
		}
	}
}

// Close gives the terminal back.
func (s *Screen) Close() error {
	if s.settings == nil {
		return nil
	}
	s.closed.Store(true)
	_ = s.terminal.SetReadDeadline(time.Now()) // Only a terminal that was left non-blocking has deadlines, and needs one.
	s.keys.Wait()
	_, err := io.WriteString(s.terminal, leaveScreen)
	return errors.Join(err, unix.IoctlSetTermios(int(s.terminal.Fd()), unix.TCSETS, s.settings))
}

func (s *Screen) draw(sample *Sample) error {
	window, err := unix.IoctlGetWinsize(int(s.terminal.Fd()), unix.TIOCGWINSZ)
	if err != nil {
		return err
	}
	within := size{cmp.Or(int(window.Col), 80), cmp.Or(int(window.Row), 24)}
	lines := render(sample, within)
	var frame []string
	for _, l := range lines[:min(len(lines), within.rows)] {
		text := []rune(l.text)
		frame = append(frame, eraseLine+l.style+string(text[:min(len(text), within.columns)])+plain)
	}
	if len(frame) < within.rows {
		frame = append(frame, eraseBelow)
	}
	_, err = io.WriteString(s.terminal, home+strings.Join(frame, "\r\n"))
	return err
}
