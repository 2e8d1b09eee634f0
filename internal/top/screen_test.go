package top

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/ptytest"
)

func TestScreenOutlastsTheNodeAndEndsAtQ(t *testing.T) {
	var away atomic.Bool
	figures := busyNode()
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if away.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		figures(w, r)
	}))
	defer node.Close()
	var watching sync.WaitGroup
	t.Cleanup(watching.Wait) // After the terminal has closed, which ends a write to it.
	terminal := ptytest.Open(t)
	settings := func() unix.Termios {
		s, err := unix.IoctlGetTermios(int(terminal.Device.Fd()), unix.TCGETS)
		expect.OK(t, err)
		return *s
	}
	before := settings()

	ctx, quit := context.WithCancel(t.Context())
	defer quit()
	screen, client := NewScreen(terminal.Device, quit), NewClient(targetAt(t, node.URL))
	defer client.Close()
	var err error
	watching.Go(func() {
		_, err = client.Watch(ctx, screen, 5*time.Millisecond, 0)
		err = errors.Join(err, screen.Close())
	})
	terminal.ReadThrough(enterScreen)
	terminal.ReadThrough("BUSIEST CLIENTS")
	away.Store(true)
	terminal.ReadThrough("no answer, so these figures are old")
	away.Store(false)
	terminal.ReadThrough("0 transfers" + plain + "\r\r\n" + eraseLine + plain) // With no problem below it.
	terminal.Type("xq")
	terminal.ReadThrough(leaveScreen)
	watching.Wait()
	if err != nil || settings() != before {
		t.Errorf("got %v, and settings %+v for %+v", err, settings(), before)
	}
}
