package control

import (
	"errors"
	"io"
	"net"
	"testing"
)

func TestShutGateLeavesConnectionsToTheNext(t *testing.T) {
	sockets := &alone(t).Sockets
	serve := func(name string) *gate {
		g, err := openGate(sockets, "ipc", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		server := inBackground(func() error {
			for {
				conn, err := g.Accept()
				if err != nil {
					return err
				}
				_, _ = io.WriteString(conn, name) // The reader checks it.
				_ = conn.Close()
			}
		})
		t.Cleanup(func() {
			_ = g.Close()
			if <-server.done; !errors.Is(server.err, net.ErrClosed) {
				t.Errorf("the %s server ended with %v", name, server.err)
			}
		})
		return g
	}
	old, next := serve("old"), serve("next")
	for _, turn := range []struct {
		gate *gate
		name string
	}{{old, "old"}, {next, "next"}, {old, "old"}} {
		conn, err := net.Dial("tcp", old.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		turn.gate.setOpen(true)
		if got, err := io.ReadAll(conn); string(got) != turn.name {
			t.Errorf("served by %q (%v), want %s", got, err, turn.name)
		}
		_ = conn.Close()
		turn.gate.setOpen(false)
		turn.gate.awaitEmpty(t.Context())
	}
}
