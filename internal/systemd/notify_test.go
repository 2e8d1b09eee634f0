package systemd

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestNotify(t *testing.T) {
	t.Chdir(t.TempDir()) // A socket's path must be short.
	for _, name := range []string{"notify", fmt.Sprint("@ringnode-test/notify/", os.Getpid())} {
		t.Setenv("NOTIFY_SOCKET", name)
		if err := FromEnvironment().Notify(Ready); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("with nobody at %s: %v", name, err)
		}
		manager, err := net.ListenPacket("unixgram", name)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = manager.Close() })
		if err := FromEnvironment().Notify(Reloading(), MainPID(7), Status("two\nlines")); err != nil {
			t.Fatal(err)
		}
		got := make([]byte, 200)
		n, _, err := manager.ReadFrom(got)
		if err != nil || !regexp.MustCompile(`^RELOADING=1\nMONOTONIC_USEC=[1-9]\d*\nMAINPID=7\nSTATUS=two lines$`).Match(got[:n]) {
			t.Errorf("%s got %q, %v", name, got[:n], err)
		}
	}
	if err := (Manager{}).Notify(Ready); err != nil {
		t.Errorf("with no manager: %v", err)
	}
}

func TestEnvironment(t *testing.T) {
	self, other := strconv.Itoa(os.Getpid()), strconv.Itoa(os.Getpid()+1)
	for _, tc := range []struct {
		socket, micros, pid string
		watchdog            time.Duration
		follows             bool
	}{
		{"", "1000000", "", 0, false},
		{"/notify", "", "", 0, true},
		{"/notify", "soon", "", 0, true},
		{"/notify", "-1", "", 0, true},
		{"/notify", "1000000", "", time.Second, true},
		{"/notify", "1000000", self, time.Second, true},
		{"/notify", "1000000", other, 0, false},
	} {
		t.Setenv("NOTIFY_SOCKET", tc.socket)
		t.Setenv("WATCHDOG_USEC", tc.micros)
		t.Setenv("WATCHDOG_PID", tc.pid)
		t.Setenv("SYSTEMD_EXEC_PID", tc.pid)
		m := FromEnvironment()
		if m.Watchdog != tc.watchdog || m.FollowsMainPID() != (tc.follows && self != "1") {
			t.Errorf("%+v: the watchdog is %v, and MAINPID is followed: %t", tc, m.Watchdog, m.FollowsMainPID())
		}
		if passedOn := !slices.Contains(m.SuccessorEnvironment(), "WATCHDOG_PID="+tc.pid); passedOn != (tc.watchdog > 0) {
			t.Errorf("%+v: a successor gets the watchdog: %t", tc, passedOn)
		}
	}
}
