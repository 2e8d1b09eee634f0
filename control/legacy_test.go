package control

import (
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/handover"
)

func TestSuccessorDoesNotRollBackAgain(t *testing.T) {
	cfg := &config.DataNode{Storage: config.Storage{Rollback: true}}
	successor, first := firstLegacy(cfg, new(handover.Predecessor)), firstLegacy(cfg, nil)
	if !first.cfg.Storage.Rollback || successor.cfg.Storage.Rollback {
		t.Errorf("the first process rolls back: %t; its successor: %t", first.cfg.Storage.Rollback, successor.cfg.Storage.Rollback)
	}
}
