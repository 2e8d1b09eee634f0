// Package faultfs is a file system for tests that fails, stalls and records operations.
package faultfs

import (
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"ringnode/internal/vfs"
)

// FS passes operations on to another file system, subject to its rules.
type FS struct {
	vfs.FS
	mu       sync.Mutex
	rules    []*rule
	releases []func()
	underWay int       // Operations that have got past the rules.
	idle     sync.Cond // Tells of each fall in underWay.
	shut     bool
}

var errShut = errors.New("the test has ended")

type rule struct{ before func(vfs.Op) error }

// Match picks out operations.
type Match func(vfs.Op) bool

// On matches the operations of one kind, or of any if kind is empty, on paths that contain part.
func On(kind vfs.Kind, part string) Match {
	return func(op vfs.Op) bool {
		return (kind == "" || op.Kind == kind) && (strings.Contains(op.Path, part) || strings.Contains(op.To, part))
	}
}

// New returns inner with no faults yet.
func New(inner vfs.FS) *FS {
	f := new(FS)
	f.idle.L = &f.mu
	f.FS = vfs.Intercept(inner, f.apply)
	return f
}

func (f *FS) apply(op vfs.Op, do func() error) error {
	f.mu.Lock()
	rules := slices.Clone(f.rules)
	f.mu.Unlock()
	for _, r := range rules {
		if err := r.before(op); err != nil {
			if op.Kind == vfs.OpClose {
				_ = do() // As in the kernel, a close that fails still frees the descriptor.
			}
			return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: err}
		}
	}
	if !f.begin(op) {
		return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: errShut}
	}
	defer f.end()
	return do()
}

func (f *FS) begin(op vfs.Op) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.shut && op.Kind != vfs.OpClose {
		return false
	}
	f.underWay++
	return true
}

func (f *FS) end() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.underWay--
	f.idle.Broadcast()
}

// Shut ends every stall, calls stop, and returns once nothing can change the files any more. A test calls it
// before its directory is removed, since a store does not wait for the calls that a hung disk has caught.
func (f *FS) Shut(stop func()) {
	f.mu.Lock()
	releases := f.releases
	f.mu.Unlock()
	for _, release := range releases {
		release()
	}
	defer func() { // Even if stop ends the test.
		f.mu.Lock()
		defer f.mu.Unlock()
		for f.shut = true; f.underWay > 0; {
			f.idle.Wait()
		}
	}()
	stop()
}

// Before calls hook ahead of every operation, until remove is called. An error takes the operation's place.
func (f *FS) Before(hook func(vfs.Op) error) (remove func()) {
	r := &rule{hook}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rules = append(f.rules, r)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.rules = slices.DeleteFunc(f.rules, func(other *rule) bool { return other == r })
	}
}

// Fail makes matching operations fail with err, until heal is called.
func (f *FS) Fail(match Match, err error) (heal func()) {
	return f.Before(func(op vfs.Op) error {
		if match(op) {
			return err
		}
		return nil
	})
}

// Stall holds matching operations until release is called. It closes reached when the first one arrives.
func (f *FS) Stall(match Match) (reached <-chan struct{}, release func()) {
	arrived, released := make(chan struct{}), make(chan struct{})
	arrive := sync.OnceFunc(func() { close(arrived) })
	remove := f.Before(func(op vfs.Op) error {
		if match(op) {
			arrive()
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() {
		remove()
		close(released)
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.releases = append(f.releases, release)
	return arrived, release
}

// Record notes matching operations. stop ends that, and returns them in order.
func (f *FS) Record(match Match) (stop func() []vfs.Op) {
	var mu sync.Mutex
	var ops []vfs.Op
	remove := f.Before(func(op vfs.Op) error {
		if match(op) {
			mu.Lock()
			defer mu.Unlock()
			ops = append(ops, op)
		}
		return nil
	})
	return func() []vfs.Op {
		remove()
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(ops)
	}
}
