package control

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/iplist"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

func TestProtectedNodeRefusesANameNodeWithoutTokens(t *testing.T) {
	for i, cfg := range []config.TransferSecurity{{}, {Tokens: true}, {Encrypt: true}, {Protection: new(config.SASLResolver)}} {
		s, err := openBlockSecurity(t.Context(), &cfg, "hdfs", slog.Default())
		if err == nil {
			err = s.keyring.Merge("BP-1", new(pb.ExportedBlockKeysProto), true)
		}
		if protected := i > 0; errors.Is(err, token.ErrDisagreement) != protected || s.keyring.Off() == protected {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
}

func TestMissingBlacklistWarns(t *testing.T) {
	for path, want := range map[string]bool{os.DevNull: false, filepath.Join(t.TempDir(), "mistyped"): true} {
		var log strings.Builder
		lists := &config.TrustLists{Server: iplist.Files{Fixed: path}, Blacklist: true}
		_, err := openTrust(t.Context(), lists, slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil || strings.Contains(log.String(), "every peer is trusted") != want {
			t.Errorf("%s: %v, and the log has %q", path, err, &log)
		}
	}
}
