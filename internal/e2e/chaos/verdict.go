package main

import (
	"errors"
	"log"
	"sync"
)

// The ways to fail. A call that fails or times out is none of them, unless it keeps on doing so.
var (
	errLost       = errors.New("LOST DATA")   // The client was given a wrong byte or a wrong length.
	errBadReplica = errors.New("BAD REPLICA") // A finalized replica is wrong on disk.
	errStalled    = errors.New("STALLED")     // Something did not come about in time.
	errLeak       = errors.New("LEAK")
)

func onlyLoss(err error) error {
	if errors.Is(err, errLost) {
		return err
	}
	return nil
}

// verdict gathers a run's failures.
type verdict struct {
	mu       sync.Mutex
	failures []error
}

func (v *verdict) add(err error) {
	if err == nil {
		return
	}
	log.Print("FAILURE: ", err)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failures = append(v.failures, err)
}

func (v *verdict) err() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return errors.Join(v.failures...)
}
