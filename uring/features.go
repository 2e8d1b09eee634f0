package uring

import (
	"errors"
	"fmt"
	"unsafe"
)

// Mode says when the kernel does the work of completing operations. The later a mode, the less it costs.
type Mode uint8

// The modes, from the oldest on.
const (
	Interrupting Mode = iota // At once, whatever the ring's thread is doing.
	Cooperative              // When that thread next enters the kernel. From Linux 5.19.
	Deferred                 // When it asks for completions, in batches. From Linux 6.1.
)

var modeFlags = [...]uint32{
	Cooperative: setupSubmitAll | setupCoopTaskrun,
	Deferred:    setupSubmitAll | setupSingleIssuer | setupDeferTaskrun,
}

// Features is what the running kernel offers a ring.
type Features struct {
	Mode Mode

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
	return nil
}
