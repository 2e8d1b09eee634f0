package dataplane

import (
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
)

// maxAck bounds an ack, which has a few bytes for each node of a pipeline.
const maxAck = 16 << 10

// mirror is the next node of a pipeline: packets go to it, and acks come back.
type mirror struct {
	receiver *receiver
	node     hdfs.DatanodeID
	isLast   bool // Of the pipeline.
	conn     *conn

	forwarded, forwarding int64         // Cursors in the receiver's window.
	lastSent              time.Duration // When the last send began.
	doubtUntil            int64         // After a silence, the mirror is known to be there once the window's head is here.
	// A mirror that takes no more packets may yet have an ack on its way that
	// blames a node beyond it. So only its acks decide that it has failed.
	sendFailed bool

	ack       wire.Ack // The oldest that has not been consumed, if hasAck.
	hasAck    bool
	lastHeard time.Duration
	readErr   error

	timing               bool // The wait for the next ack.
	waitingSince, waited time.Duration

	sentFunc, filledFunc func(error)
}

func newMirror(r *receiver, node hdfs.DatanodeID, downstream int) *mirror {
	s := r.scope
	m := &mirror{receiver: r, node: node, isLast: downstream == 1, conn: s.newConn(-1), lastSent: s.now}
	m.conn.readTimeout = withHops(s.options.ReadTimeout, downstream)
	m.conn.writeTimeout = withHops(s.options.WriteTimeout, downstream)
	m.sentFunc, m.filledFunc = m.sent, m.filled
	return m
}

// forward sends on, byte for byte, the packets that lie side by side in one buffer.
func (m *mirror) forward() {
	window := &m.receiver.window
	if m.sendFailed {
		m.forwarded, m.forwarding = window.tail, window.tail
	}
	if m.forwarding > m.forwarded || m.forwarded == window.tail {
		return
	}
	if m.silentTooLong() {
		m.doubtUntil = m.forwarded + 1
	}
	first := window.at(m.forwarded)
	end := first.start
	for ; m.forwarding < window.tail && window.at(m.forwarding).buffer == first.buffer; m.forwarding++ {
		end += window.at(m.forwarding).size
	}
	m.lastSent = m.conn.scope.now
	m.conn.send(first.buffer.Bytes[first.start:end], m.sentFunc)
}

func (m *mirror) sent(err error) {
	s := m.conn.scope
	m.checkSendTime(s.now - m.lastSent)
	if m.sendFailed = err != nil; m.sendFailed && m.receiver.responder == nil {
		s.plane.log.warn("going on with a copy without its mirror", "mirror", m.node, "cause", err)
	}
	m.forwarded = m.forwarding
	m.receiver.advance()
}

// peek gives the oldest ack that has not been consumed, or nil if none has come yet.
// Acks stay in the connection until they are wanted, so a failure is seen after all that came before it.
func (m *mirror) peek() (*wire.Ack, error) {
	c := m.conn
	if m.hasAck {
		return &m.ack, nil
	}
	if c.in.busy {
		return nil, nil
	}
	message, size, err := wire.SplitDelimited(c.unread, maxAck)
	if errors.Is(err, wire.ErrNeedMore) {
		if err = m.readErr; err == nil {
			m.beginWaiting()
			c.fill(size, c.readTimeout, m.filledFunc)
			return nil, nil
		}
	}
	if err == nil {
		c.unread, err = c.unread[size:], m.ack.Parse(message)
	}
	if err == nil && len(m.ack.Flags) == 0 {
		err = fmt.Errorf("%w: an ack without a status", wire.ErrMalformed)
	}
	if err != nil {
		return nil, fmt.Errorf("read an ack from %v: %w", m.node, err)
	}
	m.hasAck = true
	return &m.ack, nil
}

func (m *mirror) consume() {
	if observe := m.watcher(); observe != nil {
		observe(m.node, m.waited)
	}
	m.hasAck, m.waited = false, 0
}

func (m *mirror) watcher() func(hdfs.DatanodeID, time.Duration) {
	if !m.isLast {
		return nil
	}
	return *m.conn.scope.plane.peerWatcher.Load()
}

// beginWaiting times the wait for an ack only if the mirror is behind with its packets, and
// not if it was asked to sync. So neither an idle writer nor distance alone makes a peer slow.
func (m *mirror) beginWaiting() {
	window := &m.receiver.window
	m.timing = m.watcher() != nil && m.forwarding > window.head && !window.at(window.head).Sync && !window.at(window.head).Last
	if m.timing {
		m.waitingSince = m.conn.scope.engine.Now()
	}
}

func (m *mirror) filled(err error) {
	m.readErr, m.lastHeard = err, m.conn.scope.now
	if m.timing {
		m.waited += max(m.lastHeard-m.waitingSince, 0)
	}
	m.receiver.advance()
}

// leftForOurSilence reports whether the mirror may have hung up because it was
// sent nothing for nearly its whole timeout. That is no fault of the mirror's.
func (m *mirror) leftForOurSilence() bool {
	hungUp := errors.Is(m.readErr, io.EOF) || errors.Is(m.readErr, unix.ECONNRESET)
	return hungUp && (m.silentTooLong() || m.receiver.window.head < m.doubtUntil)
}

func (m *mirror) silentTooLong() bool {
	s := m.conn.scope
	return s.options.ReadTimeout > 0 && s.now-m.lastSent > s.options.ReadTimeout/10*9
}
