package control

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// silentPort takes connections and never answers, as a frozen NameNode does.
func silentPort(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func alone(t *testing.T) *handover.Process {
	process := new(handover.Process)
	t.Cleanup(process.Sockets.Close)
	return process
}

func testConfig(t *testing.T, nameNode net.Listener, more ...config.Override) *config.DataNode {
	t.Helper()
	cfg, err := config.Load(config.Source{Dir: t.TempDir(), Overrides: append([]config.Override{
		{Key: "fs.defaultFS", Value: "hdfs://" + nameNode.Addr().String()},
		{Key: "dfs.datanode.data.dir", Value: filepath.Join(t.TempDir(), "data")},
		{Key: "dfs.datanode.hostname", Value: "localhost"},
		{Key: "dfs.datanode.address", Value: "127.0.0.1:0"},
		{Key: "dfs.datanode.ipc.address", Value: "127.0.0.1:0"},
		{Key: "dfs.datanode.http.address", Value: "127.0.0.1:0"},
	}, more...)})
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestStopsWhileTheNameNodeIsFrozen(t *testing.T) {
	for name, stop := range map[string]func(cancel func(), ipcAddress string) error{
		"signal": func(cancel func(), _ string) error { cancel(); return nil },
		"shutdownDatanode": func(_ func(), ipcAddress string) error {
			client := rpc.NewClient(rpc.ClientOptions{Address: ipcAddress, Protocol: rpc.ClientDatanodeProtocol, User: findUser()})
			defer client.Close()
			request := &pb.ShutdownDatanodeRequestProto{ForUpgrade: new(true)}
			return client.Call(t.Context(), "shutdownDatanode", request, new(pb.ShutdownDatanodeResponseProto))
		},
	} {
		t.Run(name, func(t *testing.T) {
			nameNode := silentPort(t)
			cfg := testConfig(t, nameNode)
			ipcAddress := make(chan string, 1)
			log := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
				if a.Key == "ipc" {
					ipcAddress <- a.Value.String()
				}
				return a
			}}))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			run := inBackground(func() error {
				defer func() { _ = nameNode.Close() }() // So that a failed start ends the wait below.
				return Run(ctx, cfg, log, alone(t))
			})
			handshake, err := nameNode.Accept()
			if err != nil {
				t.Fatal(run.wait(t.Context()))
			}
			defer func() { _ = handshake.Close() }()

			if err := errors.Join(stop(cancel, <-ipcAddress), run.wait(t.Context())); err != nil {
				t.Error(err)
			}
			if _, err := os.Stat(cfg.Storage.Volumes[0].Dir); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("the data directory was touched before the handshake: %v", err)
			}
		})
	}
}

func TestFailedStartNamesTheCause(t *testing.T) {
	taken := silentPort(t)
	for _, tc := range []struct{ key, value, says string }{
		{"dfs.datanode.address", taken.Addr().String(), "data port"},
		{"dfs.datanode.ipc.address", taken.Addr().String(), "IPC port"},
		{"dfs.datanode.http.address", taken.Addr().String(), "HTTP port"},
		{"dfs.datanode.storagetype.DISK.filesystem", "/dev/elsewhere", "file system"},
	} {
		cfg := testConfig(t, taken, config.Override{Key: tc.key, Value: tc.value})
		if err := Run(t.Context(), cfg, slog.New(slog.DiscardHandler), alone(t)); err == nil || !strings.Contains(err.Error(), tc.says) {
			t.Errorf("%s: got %v, want an error about the %s", tc.key, err, tc.says)
		}
	}
}

func TestHostNameFromAnInterface(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	if name, err := findHostName(t.Context(), config.Addresses{DNSInterface: "lo"}, log); err != nil || !strings.HasPrefix(name, "localhost") {
		t.Errorf("the loopback interface is %q, %v", name, err)
	}
	if _, err := findHostName(t.Context(), config.Addresses{DNSInterface: "absent0"}, log); err == nil || !strings.Contains(err.Error(), "absent0") {
		t.Errorf("a missing interface gives %v", err)
	}
}

func TestDeviceOf(t *testing.T) {
	const table = "/dev/root / ext4 rw 0 0\n/dev/sdb /data/1 xfs rw 0 0\n/dev/sdc /data/1 xfs rw 0 0\ntmpfs /my\\040disk tmpfs rw 0 0\n"
	for dir, want := range map[string]string{"/data/1": "/dev/sdc", "/data/1/dn": "/dev/sdc", "/data/10": "/dev/root", "/my disk/dn": "tmpfs"} {
		if got := deviceOf(dir, table); got != want {
			t.Errorf("%s is on %s, want %s", dir, got, want)
		}
	}
}
