package uring

// The structures and numbers below are the kernel's, from linux/io_uring.h.

const (
	setupCQSize       = 1 << 3
	setupSubmitAll    = 1 << 7
	setupCoopTaskrun  = 1 << 8
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13

	featSingleMmap    = 1 << 0
	featNoDrop        = 1 << 1
	featFastPoll      = 1 << 5
	featExtArg        = 1 << 8
	featNativeWorkers = 1 << 9

	enterGetEvents = 1 << 0
	enterExtArg    = 1 << 3

	registerProbe      = 8
	registerMaxWorkers = 19

	offsetRings   = 0
	offsetEntries = 0x10000000

	sqeAsync      = 1 << 4
	fsyncDataOnly = 1 << 0
	opSupported   = 1 << 0
)

type params struct {
	sqEntries, cqEntries, flags uint32
	_                           [2]uint32
	features                    uint32
	_                           [4]uint32
	sq                          struct {
		head, tail, mask, _, _, _, array, _ uint32
		_                                   uint64
	}
	cq struct {
		head, tail, mask, _, _, entries, _, _ uint32
		_                                     uint64
	}
}

type waitArgument struct {
	_        [2]uint64 // A signal mask and a least wait, neither used.
	timespec uint64
}

type probe struct {
	_, count uint8
	_        [14]byte
	ops      [256]struct {
		op, _ uint8
		flags uint16
		_     uint32
	}
}

// Submission is one entry of the submission queue.
type Submission struct {
	opcode  Opcode
	flags   uint8
	_       uint16
	fd      int32
	offset  uint64
	address uint64
	length  uint32
	opFlags uint32
	// UserData comes back in the operation's [Completion].
	UserData uint64
	_        [2]uint16
	spliceFD int32
	_        [2]uint64
}

// Completion is the outcome of one operation.
type Completion struct {
	UserData uint64
	Result   int32 // What the system call would return, or its negated error number.
	Flags    uint32
}

// Opcode is a kind of operation.
type Opcode uint8

// The operations that a [Submission] can describe.
const (
	OpWritev        Opcode = 2
	OpFsync         Opcode = 3
	OpPoll          Opcode = 6
	OpSyncFileRange Opcode = 8
	OpTimeout       Opcode = 11
	OpCancel        Opcode = 14
	OpFallocate     Opcode = 17
	OpRead          Opcode = 22
	OpFadvise       Opcode = 24
	OpSend          Opcode = 26
	OpRecv          Opcode = 27
	OpSplice        Opcode = 30
)
