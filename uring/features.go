package uring

import (
	"errors"
	"fmt"
	"unsafe"
)

// Features is what the running kernel offers a ring.
type Features struct {
	// DeferredWork means that completions are processed only when the ring's
	// thread asks for them, in batches, and never interrupt it.
	DeferredWork bool

	supported [256]bool
}

// Supports reports whether the kernel knows an operation.
func (f *Features) Supports(op Opcode) bool { return f.supported[op] }

// Features reports what the kernel offers this ring.
func (r *Ring) Features() *Features { return &r.features }

func (r *Ring) probe(p *params) error {
	const needed = featSingleMmap | featNoDrop | featFastPoll | featExtArg | featNativeWorkers
	if p.features&needed != needed {
		return fmt.Errorf("io_uring of Linux 5.12 or later: %w", errors.ErrUnsupported)
	}
	var answer probe
	if err := r.register(registerProbe, unsafe.Pointer(&answer), uintptr(len(answer.ops))); err != nil {
		return err
	}
	for _, op := range answer.ops[:answer.count] {
		r.features.supported[op.op] = op.flags&opSupported != 0
	}
	r.features.DeferredWork = p.flags&setupDeferTaskrun != 0
	return nil
}
