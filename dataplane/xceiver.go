package dataplane

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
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
	conn  *conn
	local bool // The peer is on this machine.

	served        int  // Requests so far.
	owesStatus    bool // The client has yet to say how its last read went.
	dozing, dozed bool
	filledFunc    func(error)

	// The request in hand.
	op      wire.Op // Zero between requests.
	block   hdfs.ExtendedBlock
	started time.Duration

	retry     timer
	whenRetry func()

	read *blockRead // Kept between requests, since a reader makes many.
}

// serve takes over a connection that the listener has counted.
func serve(l *loop, fd int) {
	x := &xceiver{scope: l.newScope()}
	x.conn, x.filledFunc = x.newConn(fd), x.filled
	local, peer := l.engine.Endpoints(fd)
	x.conn.peer, x.local = peer, local.Addr() == peer.Addr()
	x.initTimer(&x.retry, func() { x.whenRetry() })
	x.onEnd(x.closed)
	if l.stopping {
		x.end(errShutdown)
		return
	}
	x.nextRequest()
}

// nextRequest starts the next request, as soon as all of it is here.
func (x *xceiver) nextRequest() {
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
	x.op, x.started, x.dozed = op, x.now, false
	x.setDozing(x.dozing && op == wire.OpReadBlock)
	x.served++
	if err := x.dispatch(message); err != nil {
		x.end(err)
	}
}

func (x *xceiver) awaitMore(size int, err error) {
	between := x.served > 0 && len(x.conn.unread) == 0
	x.setDozing(between && !x.dozed && x.options.KeepAlive > 0)
	switch {
	case !errors.Is(err, wire.ErrNeedMore):
		x.end(err)
	case x.dozing:
		x.conn.fill(size, dozeTime, x.filledFunc)
	case between && !x.owesStatus:
		x.conn.fill(size, x.options.KeepAlive, x.filledFunc)
	default:
		x.conn.fill(size, x.options.ReadTimeout, x.filledFunc)
	}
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
// second wake-up. It lasts for dozeTime, in case nothing more does come.
func (x *xceiver) setDozing(dozing bool) {
	switch {
	case dozing && !x.dozing:
		x.engine.SetLowWater(x.conn.fd, readStatusLen+1)
	case x.dozing && !dozing:
		x.engine.SetLowWater(x.conn.fd, 1)
	}
	x.dozing, x.conn.peeking = dozing, dozing
}

func (x *xceiver) dispatch(message []byte) error {
	switch x.op {
	case wire.OpReadBlock:
		return x.readBlock(message)
	case wire.OpWriteBlock:
		return x.writeBlock(message)
	case wire.OpBlockChecksum:
		return x.blockChecksum(message)
	case wire.OpCopyBlock:
		return x.copyBlock(message)
	case wire.OpReplaceBlock:
		return x.replaceBlock(message)
	case wire.OpTransferBlock:
		return x.transferBlock(message)
	default:
		x.refuse(pb.Status_ERROR_UNSUPPORTED, fmt.Errorf("ringnode does not serve %v: %w", x.op, errors.ErrUnsupported))
		return nil
	}
}

// admit goes on with a request about a block, once that block's pool is served.
func (x *xceiver) admit(block hdfs.ExtendedBlock, then func()) {
	x.block = block
	switch x.pool = x.plane.pool(block.Pool); {
	case x.pool != nil:
		then()
	case x.now-x.started >= x.options.PoolReadyTimeout:
		x.end(fmt.Errorf("block pool %q is not served here", block.Pool))
	default:
		x.retryAfter(poolPollInterval, func() { x.admit(block, then) })
	}
}

func (x *xceiver) retryAfter(pause time.Duration, f func()) {
	x.whenRetry = f
	x.retry.set(pause)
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

func (x *xceiver) closed() {
	x.plane.connections.Add(-1)
	level := x.logLevel()
	if level >= slog.LevelWarn && isNetworkError(x.err) {
		x.metrics.Add(metrics.DatanodeNetworkErrors, 1)
	}
	switch log := x.plane.log; {
	case !log.enabled(level):
	case x.op == 0:
		log.add(level, "connection closed", "peer", x.conn.peer, "cause", x.err)
	case x.err == nil:
		log.add(level, "operation done", "op", x.op, "block", x.block, "peer", x.conn.peer)
	default:
		log.add(level, "operation failed", "op", x.op, "block", x.block, "peer", x.conn.peer, "cause", x.err)
	}
}

// logLevel tells the routine ends of a connection from the rest. Readers drop
// their socket whenever they seek, and idle ones time out.
func (x *xceiver) logLevel() slog.Level {
	switch {
	case x.err == nil, errors.Is(x.err, errShutdown):
		return slog.LevelDebug
	case (x.op == 0 || x.op == wire.OpReadBlock) && isNetworkError(x.err):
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
