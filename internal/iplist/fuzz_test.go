package iplist

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// No input may have a name server asked. Lists are followed in the background, so this is set before any is opened.
func TestMain(m *testing.M) {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("these tests ask no name server")
	}}
	m.Run()
}

// A list holds each address that is on a line of its own, and a bad one is named.
func FuzzList(f *testing.F) {
	f.Add("# a comment\n10.0.0.0/8\r\n ::ffff:192.0.2.1\n2001:db8::1\n*\n")
	f.Add("10.0.0.0/33")
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(t.TempDir(), "list")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		list, err := Open(t.Context(), Files{Fixed: path}, slog.New(slog.DiscardHandler))
		if err != nil {
			if !strings.Contains(err.Error(), path) {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		for line := range strings.Lines(text) {
			if addr, err := netip.ParseAddr(strings.TrimSpace(line)); err == nil && !list.Contains(addr) {
				t.Errorf("it lacks %v", addr)
			}
		}
	})
}
