package dataplane

import (
	"strings"
	"testing"

	"ringnode/dataplane/internal/engine"
)

func TestClientsGoBeforeRepairsButDoNotStarveThem(t *testing.T) {
	var (
		submitted []*engine.Op
		order     strings.Builder
		queue     = volumeQueue{inFlight: volumeBudget}
	)
	s := &scope{loop: &loop{engine: &meddlingEngine{meddle: func(_ engine.Engine, op *engine.Op) { submitted = append(submitted, op) }}}}
	for _, kind := range "rr" + strings.Repeat("c", 10) {
		op := new(diskOp)
		op.init(s, func(int, error) { order.WriteRune(kind) })
		disk{nil, &queue, map[rune]priority{'c': forClient, 'r': forRepair}[kind]}.submit(op, nil)
	}
	queue.inFlight--
	queue.admit()
	for i := 0; i < len(submitted); i++ { //nolint:intrange // Each completion submits another.
		submitted[i].Done(0, nil)
	}
	if got, want := order.String(), "ccccccccrccr"; got != want {
		t.Errorf("the order was %s, want %s", got, want)
	}
}
