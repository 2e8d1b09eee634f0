package iplist

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func write(t *testing.T, path, text string) string {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func open(t *testing.T, files Files) *List {
	l, err := Open(t.Context(), files, slog.New(slog.NewTextHandler(t.Output(), nil)))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func wantListed(t *testing.T, l *List, want bool, addrs string) {
	t.Helper()
	for addr := range strings.FieldsSeq(addrs) {
		if l.Contains(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s is listed: %t", addr, !want)
		}
	}
}

func TestLines(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list")
	wantListed(t, open(t, Files{Fixed: path}), false, "127.0.0.1")
	wantListed(t, open(t, Files{Fixed: path, Loopback: true}), true, "127.0.0.1")
	wantListed(t, open(t, Files{Fixed: write(t, path, "*\n")}), true, "127.9.9.9 ::1")
	l := open(t, Files{Fixed: write(t, path, "127.1.0.7/24\r\n\n127.2.0.1\nlocalhost\n*\n")})
	wantListed(t, l, true, "127.1.0.0 127.1.0.255 ::ffff:127.2.0.1 127.0.0.1")
	wantListed(t, l, false, "127.1.1.0 127.2.0.2")
	if _, err := Open(t.Context(), Files{Fixed: write(t, path, "127.0.0.0/33")}, slog.Default()); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a bad range: %v", err)
	}
}

func TestVariableListIsReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "list")
		l := open(t, Files{Variable: write(t, path, "127.1.0.0/16"), Lifetime: time.Hour})
		wantListed(t, l, true, "127.1.0.1")
		for _, text := range []string{"127.2.0.0/16", "half/written"} {
			write(t, path, text)
			time.Sleep(time.Hour) // Of the bubble's clock.
			synctest.Wait()
			wantListed(t, l, false, "127.1.0.1")
			wantListed(t, l, true, "127.2.0.1")
		}
	})
}
