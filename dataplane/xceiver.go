package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/tracing"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// poolPollInterval is how often a request looks whether its block pool is served yet.
	poolPollInterval = 50 * time.Millisecond

	readStatusLen = 3
	dozeTime      = 100 * time.Millisecond

	// refusalPatience is how long a peer has to read a refusal and go.
	refusalPatience = 3 * time.Second
)

// xceiver serves one accepted connection, a request at a time.
type xceiver struct {
	*scope
	conn       *conn
	self, peer netip.AddrPort // None on the domain socket.
	domain     bool           // It came by the domain socket.
	local      bool           // The peer is on this machine.

	counted   bool          // Among the node's connections.
	countedAs *atomic.Int64 // Its readers or its writers, if either.

	served        int  // Requests so far.
	owesStatus    bool // The client has yet to say how its last read went.
	dozing, dozed bool
	requestDue    time.Duration // When all of a request must be here. Zero until some is.
	filledFunc    func(error)

	// The request in hand.
	op        wire.Op // Zero between requests.
	block     hdfs.ExtendedBlock
	claimed   claim
	started   time.Duration
	unsettled bool          // It has yet to be counted.
	traced    *tracing.Span // Nil unless it is being traced.

	retry     timer
	whenRetry func()

	// Kept between requests, since a reader makes many.
	read *blockRead
	loan *fileLoan
}

// serve takes over a connection that the listener has counted.
func serve(l *loop, fd int, domain bool) {
	x := &xceiver{scope: l.newScope(), domain: domain, local: domain, counted: true}
	x.server, x.conn, x.filledFunc = x, x.newConn(fd), x.filled
	if !domain {
		x.self, x.peer = l.engine.Endpoints(fd)
		x.local = x.self.Addr() == x.peer.Addr()
	}
	x.initTimer(&x.retry, func() { x.whenRetry() })
	x.onEnd(x.closed)
	if l.stopping {
		x.end(errShutdown)
		return
	}
	x.greet(x.self.Port())
}

// nextRequest starts the next request, as soon as all of it is here.
func (x *xceiver) nextRequest() {
	if x.served > 0 && x.plane.ports.yielded.Load() {
		x.end(errRestarting)
		return
	}
	c := x.conn
	if x.owesStatus {
		_, size, err := wire.SplitDelimited(c.unread, inboxStart)
		if err != nil {
			x.awaitMore(size, err)
			return
		}
		c.unread, x.owesStatus = c.unread[size:], false
	}
	if x.served > 0 && x.options.KeepAlive <= 0 {
		x.end(nil)
		return
	}
	op, message, size, err := wire.SplitRequest(c.unread, maxMessage)
	if err != nil {
		x.awaitMore(size, err)
		return
	}
	c.unread = c.unread[size:]
	x.op, x.started, x.dozed, x.requestDue = op, x.now, false, 0
	x.setDozing(x.dozing && op == wire.OpReadBlock)
	c.peeking = x.dozing
	x.beginRequest(message)
	x.served++
	if err := x.dispatch(message); err != nil {
		x.end(err)
	}
}

func (x *xceiver) awaitMore(size int, err error) {
	between := x.served > 0 && len(x.conn.unread) == 0
	x.setDozing(between && !x.dozed && !x.domain && x.options.KeepAlive > 0)
	x.conn.peeking = x.dozing || x.domain
	switch {
	case !errors.Is(err, wire.ErrNeedMore):
		x.end(err)
	case x.dozing:
		x.conn.fill(size, dozeTime, x.filledFunc)
	case between && !x.owesStatus:
		x.conn.fill(size, x.options.KeepAlive, x.filledFunc)
	default:
		x.conn.fill(size, x.requestPatience(), x.filledFunc)
	}
}

// requestPatience gives a request one timeout from its first byte, however steadily the others come.
func (x *xceiver) requestPatience() time.Duration {
	timeout := x.options.ReadTimeout
	if timeout <= 0 || len(x.conn.unread) == 0 || x.owesStatus {
		return timeout
	}
	x.requestDue = cmp.Or(x.requestDue, x.now+timeout)
	return max(x.requestDue-x.now, time.Nanosecond)
}

func (x *xceiver) filled(err error) {
	switch {
	case x.dozing && errors.Is(err, os.ErrDeadlineExceeded):
		x.dozed = true
	case err != nil:
		x.end(err)
		return
	}
	x.nextRequest()
}

// setDozing says whether the few bytes of a read's status are to pass unnoticed
// until the next request comes after them. That spares a busy reader's every
// second wake-up. It lasts for dozeTime, in case nothing more does come. Only TCP can do it.
func (x *xceiver) setDozing(dozing bool) {
	switch {
	case dozing && !x.dozing:
		x.engine.SetLowWater(x.conn.fd, readStatusLen+1)
	case x.dozing && !dozing:
		x.engine.SetLowWater(x.conn.fd, 1)
	}
	x.dozing = dozing
}

func (x *xceiver) dispatch(message []byte) error {
	switch x.op {
	case wire.OpReadBlock:
		return x.readBlock(message)
	case wire.OpWriteBlock:
		return x.writeBlock(message)
	case wire.OpBlockChecksum:
		return x.blockChecksum(message)
	case wire.OpBlockGroupChecksum:
		return x.groupChecksum(message)
	case wire.OpCopyBlock:
		return x.copyBlock(message)
	case wire.OpReplaceBlock:
		return x.replaceBlock(message)
	case wire.OpTransferBlock:
		return x.transferBlock(message)
	case wire.OpRequestShortCircuitFDs:
		return x.lendFiles(message)
	case wire.OpReleaseShortCircuitFDs:
		return x.releaseSlot(message)
	case wire.OpRequestShortCircuitShm:
		return x.shareSegment(message)
	default:
		x.refuse(pb.Status_ERROR_UNSUPPORTED, fmt.Errorf("ringnode does not serve %v: %w", x.op, errors.ErrUnsupported))
		return nil
	}
}

func (x *xceiver) retryAfter(pause time.Duration, f func()) {
	x.whenRetry = f
	x.retry.set(pause)
}

// requestDone goes on to the connection's next request.
func (x *xceiver) requestDone() {
	x.settleRequest()
	x.op, x.block, x.pool, x.volume = 0, hdfs.ExtendedBlock{}, nil, nil
	x.nextRequest()
}

// conclude sends an operation's last reply, counts it and closes the connection.
func (x *xceiver) conclude(reply *pb.BlockOpResponseProto, rate metrics.Rate) {
	x.metrics.Observe(rate, x.now-x.started)
	x.conn.sendMessage(reply, x.end)
}

// refuse answers a request with an error, and closes the connection.
func (x *xceiver) refuse(status pb.Status, reason error) {
	x.conn.sendMessage(statusReply(status, reason), func(error) { x.end(reason) })
}

// uncount frees the connection's place among those that the node allows. It serves no more requests.
func (x *xceiver) uncount() {
	x.settleRequest()
	if x.countedAs != nil {
		x.countedAs.Add(-1)
		x.countedAs = nil
	}
	if x.counted {
		x.counted = false
		x.plane.connections.Add(-1)
	}
}

func (x *xceiver) peerName() string {
	if x.domain {
		return "the domain socket"
	}
	return x.peer.String()
}

func (x *xceiver) closed() {
	x.uncount()
	level := x.logLevel()
	if level >= slog.LevelWarn && isNetworkError(x.err) {
		x.metrics.Add(metrics.DatanodeNetworkErrors, 1)
		if !x.domain {
			x.options.Metrics.AddPeerError(x.peer.Addr())
		}
	}
	switch log := x.plane.log; {
	case !log.enabled(level):
	case x.op == 0:
		log.add(level, "connection closed", "peer", x.peerName(), "cause", x.err)
	case x.err == nil:
		log.add(level, "operation done", "op", x.op, "block", x.block, "peer", x.peerName())
	default:
		log.add(level, "operation failed", "op", x.op, "block", x.block, "peer", x.peerName(), "cause", x.err)
	}
}

// logLevel tells the routine ends of a connection from the rest. Readers drop
// their socket whenever they seek, and idle ones time out.
func (x *xceiver) logLevel() slog.Level {
	switch {
	case x.err == nil, errors.Is(x.err, errShutdown):
		return slog.LevelDebug
	case (x.op == 0 || x.op == wire.OpReadBlock || x.op == wire.OpRequestShortCircuitShm) && isNetworkError(x.err):
		return slog.LevelDebug
	default:
		return slog.LevelWarn
	}
}

func isNetworkError(err error) bool {
	for _, kind := range [...]error{io.EOF, os.ErrDeadlineExceeded, unix.ECONNRESET, unix.EPIPE, unix.ECONNREFUSED, unix.ETIMEDOUT} {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}
