package dataplane

import (
	"log/slog"
	"time"

	"ringnode/internal/channel"
	"ringnode/internal/handover"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/token"
	"ringnode/internal/tracing"
)

// Options configure a [Plane]. A timeout or a bandwidth of zero is none.
type Options struct {
	Address string // Of the data port, as host:port.
	Backlog int
	Loops   int    // Zero is one for each CPU that the process may use.
	Engine  string // [EngineAuto] if empty.

	// Sockets may have the listening sockets already, and keeps them for a successor. Nil binds them for this plane alone.
	Sockets *handover.Sockets
	Shut    bool // Connections queue until [Plane.Accept].

	// DomainSocketPath is where clients on this machine connect, with _PORT for the data port's number. Empty is nowhere.
	DomainSocketPath string
	ShortCircuit     bool // Those clients may have a replica's descriptors.
	SharedMemory     bool // They may have slots, which tell them when a replica changes or is cached.

	Limits
	MaxPacketSize     int
	BalancerBandwidth int64 // Bytes a second.

	// BufferMemory bounds the large buffers of all connections together. It must hold a few of the largest packets. Zero is no bound.
	BufferMemory   int64
	MaxDescriptors int // The process's. Zero is no bound.

	NoDelay                           bool
	SendBufferSize, ReceiveBufferSize int
	DialByHostName                    bool

	ReadTimeout, WriteTimeout time.Duration
	KeepAlive                 time.Duration // How long a connection waits for another request. Zero is no reuse.
	PoolReadyTimeout          time.Duration // How long a request waits for its block pool to be registered.
	RestartAckTimeout         time.Duration // How long a writer has to act on the notice of a restart.
	RestartExpiry             time.Duration // How long after that its replica can be written on.

	BlockSize   int64 // The space to reserve for a block whose writer names none.
	SyncOnClose bool
	Pinning     bool

	ZeroCopy                                            bool
	Readahead                                           int64
	DropBehindReads, DropBehindWrites, SyncBehindWrites bool

	Keys     *token.Keyring // Nil checks no tokens.
	Channels channel.Policy

	Erasure ErasureOptions

	Metrics *metrics.Registry
	Log     *slog.Logger
	Tracer  *tracing.Tracer // Nil records no spans.

	TraceWrites, TraceReads bool // Which requests get a line in the client trace.

	// SourceCorrupt hears that a copy from source failed its checksums. It must not block.
	SourceCorrupt func(b hdfs.ExtendedBlock, source hdfs.DatanodeID)
}

// hopAllowance is added to a timeout for each node downstream, so that the node
// nearest to a fault is the first to notice it, and the right one is blamed.
const hopAllowance = 5 * time.Second

func withHops(timeout time.Duration, hops int) time.Duration {
	if timeout <= 0 {
		return 0
	}
	return timeout + time.Duration(hops)*hopAllowance
}
