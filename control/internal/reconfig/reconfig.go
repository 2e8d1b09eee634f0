// Package reconfig holds the configuration that is in force, and changes it on an administrator's order.
package reconfig

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
)

// Node is what gets reconfigured. Its methods are called one at a time.
type Node interface {
	// VolumesAstray reports whether the volumes in service are other than the configured ones, as after a disk's failure.
	VolumesAstray() bool
	// SetVolumes may block. If it fails, some of the volumes may have been added or removed.
	SetVolumes([]config.Volume) error
	// Retune applies all the other settings of [Settings.Current].
	Retune()
}

// Status describes the last reconfiguration.
type Status struct {
	Started, Ended time.Time // Zero until then.
	Changes        []Change
}

// Change is one key's fate.
type Change struct {
	Key, Old string
	New      *string // Nil if the key is no longer set.
	Err      error
}

// Settings is a node's configuration over time.
type Settings struct {
	node    Node
	clock   clock.Clock
	log     *slog.Logger
	current atomic.Pointer[config.DataNode]

	mu     sync.Mutex
	status Status
}

// New starts from cfg.
func New(cfg *config.DataNode, node Node, clock clock.Clock, log *slog.Logger) *Settings {
	s := &Settings{node: node, clock: clock, log: log}
	s.current.Store(cfg)
	return s
}

// Current is the configuration in force. The caller must not change it.
func (s *Settings) Current() *config.DataNode { return s.current.Load() }

// Status never blocks.
func (s *Settings) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

// Start reads the files again, and applies what has changed in the background.
func (s *Settings) Start() error {
	revision, err := s.Current().Reread()
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.status.Started.IsZero() && s.status.Ended.IsZero() {
		return errors.New("another reconfiguration task is running")
	}
	s.status = Status{Started: s.clock.Now()}
	go func() {
		changes := s.apply(revision)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.status.Ended, s.status.Changes = s.clock.Now(), changes
	}()
	return nil
}

// apply takes each key by itself, so that one bad value holds up no other.
func (s *Settings) apply(revision *config.Revision) (changes []Change) {
	for _, key := range config.Reconfigurable {
		old, wasSet := s.Current().Text(key)
		text, isSet := revision.Text(key)
		// With the same list of directories, this is how a replaced disk comes back.
		retry := key == config.KeyDataDir && s.node.VolumesAstray()
		if old == text && wasSet == isSet && !retry {
			continue
		}
		change := Change{Key: key, Old: old, Err: s.change(revision, key)}
		if isSet {
			change.New = &text
		}
		if change.Err != nil {
			s.log.Error("cannot reconfigure", "key", key, "value", text, "error", change.Err)
		} else {
			s.log.Info("reconfigured", "key", key, "from", old, "to", text)
		}
		changes = append(changes, change)
	}
	return changes
}

func (s *Settings) change(revision *config.Revision, key string) error {
	next, err := s.Current().With(revision, key)
	if err != nil {
		return err
	}
	for _, warning := range next.Warnings {
		s.log.Warn(warning)
	}
	if key == config.KeyDataDir {
		if err := s.node.SetVolumes(next.Storage.Volumes); err != nil {
			return err
		}
	}
	s.current.Store(next)
	s.node.Retune()
	return nil
}
