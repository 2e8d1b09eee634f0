package control

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/config"
)

func kerberizedConfig(t *testing.T, more ...config.Override) *config.DataNode {
	t.Helper()
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, cluster.DataNodePrincipal)
	t.Setenv("KRB5_CONFIG", kdc.ConfPath)
	return testConfig(t, silentPort(t), append([]config.Override{
		{Key: "hadoop.security.authentication", Value: "kerberos"},
		{Key: "dfs.block.access.token.enable", Value: "true"},
		{Key: "ignore.secure.ports.for.testing", Value: "true"},
		{Key: "dfs.datanode.kerberos.principal", Value: "dn/_HOST"},
		{Key: "dfs.datanode.keytab.file", Value: kdc.Keytab(cluster.DataNodePrincipal)},
	}, more...)...)
}

func TestSignalDuringLoginIsAnOrderlyStop(t *testing.T) {
	cfg, kdc := kerberizedConfig(t), silentPort(t)
	cfg.Security.Realms.Default, cfg.Security.Realms.KDCs = "RINGNODE.TEST", []string{kdc.Addr().String()}
	ctx, signal := context.WithCancelCause(t.Context())
	defer signal(nil)
	run := inBackground(func() error {
		defer func() { _ = kdc.Close() }() // So that a failed start ends the wait below.
		return Run(ctx, cfg, slog.New(slog.DiscardHandler), alone(t))
	})
	if request, err := kdc.Accept(); err == nil {
		defer func() { _ = request.Close() }()
	}
	signal(errors.New("signal: terminated"))
	if err := run.wait(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestFailedLoginSaysWhatToSet(t *testing.T) {
	for _, tc := range []struct{ key, value, says string }{
		{"dfs.datanode.hostname", "Other", "_HOST is dfs.datanode.hostname, here Other"},
		{"dfs.datanode.keytab.file", t.TempDir() + "/absent", "dfs.datanode.keytab.file"},
		{"hadoop.security.auth_to_local", "RULE:[1:$1]", "add one to hadoop.security.auth_to_local"},
	} {
		cfg := kerberizedConfig(t, config.Override{Key: tc.key, Value: tc.value})
		if err := Run(t.Context(), cfg, slog.New(slog.DiscardHandler), alone(t)); err == nil || !strings.Contains(err.Error(), tc.says) {
			t.Errorf("%s: got %v, want an error with %q", tc.key, err, tc.says)
		}
	}
}

func TestStartMeantForJsvcIsRefused(t *testing.T) {
	if err := refuseToStayRoot(0, true); err != nil {
		t.Errorf("with no secure user: %v", err)
	}
	t.Setenv("HDFS_DATANODE_SECURE_USER", "hdfs")
	if err := refuseToStayRoot(0, true); err == nil || !strings.Contains(err.Error(), "start it as hdfs") {
		t.Errorf("as root: got %v", err)
	}
	if err := errors.Join(refuseToStayRoot(1000, true), refuseToStayRoot(0, false)); err != nil {
		t.Error(err)
	}
}
