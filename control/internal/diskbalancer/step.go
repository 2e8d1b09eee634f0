package diskbalancer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"ringnode/control/internal/pace"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
)

const mebibyte = 1 << 20

// step is all that a plan moves from one volume to another.
type step struct {
	source, target *store.Volume
	work           workItem // Guarded by the balancer's mutex.
}

// workItem is a step's progress. Hadoop's client refuses any field but these.
type workItem struct {
	StartTime      int64  `json:"startTime,omitempty"` // In Unix milliseconds.
	SecondsElapsed int64  `json:"secondsElapsed,omitempty"`
	BytesToCopy    int64  `json:"bytesToCopy,omitempty"`
	BytesCopied    int64  `json:"bytesCopied,omitempty"`
	BlocksCopied   int64  `json:"blocksCopied,omitempty"`
	ErrorCount     int64  `json:"errorCount,omitempty"`
	ErrMsg         string `json:"errMsg,omitempty"`
	limits
}

// mover carries out one step. It takes the first replica that fits, from each pool in turn.
type mover struct {
	workItem
	target *store.Volume
	walks  []*store.Walk
	pace   store.Pace
	log    *slog.Logger

	maxErrors int64
	slack     float64 // By what factor the step may miss its bytes.
}

func (b *Balancer) carryOut(ctx context.Context, s *step, log *slog.Logger) {
	// Only this goroutine changes s.work.
	m := &mover{workItem: s.work, target: s.target, log: log}
	rate := positiveOr(min(m.Bandwidth, math.MaxInt64/mebibyte), 0) * mebibyte
	m.pace = pace.Reads(ctx, b.opts.Clock, positiveOr(rate, b.opts.BytesPerSecond))
	m.maxErrors = positiveOr(m.MaxDiskErrors, b.opts.MaxErrors)
	m.slack = 1 + float64(positiveOr(m.TolerancePercent, b.opts.TolerancePercent))/100
	for _, pool := range b.opts.Store.Pools() {
		if walk := pool.Walk(s.source); walk != nil && pool.Walk(s.target) != nil {
			m.walks = append(m.walks, walk)
		}
	}
	started := b.opts.Clock.Now()
	m.StartTime = started.UnixMilli()
	for going := true; going; {
		going = ctx.Err() == nil && float64(m.BytesCopied)*m.slack < float64(m.BytesToCopy)
		if going {
			m.ErrMsg = m.obstacle(s)
			going = m.ErrMsg == ""
		}
		m.SecondsElapsed = int64(b.opts.Clock.Now().Sub(started) / time.Second)
		b.mu.Lock()
		s.work = m.workItem
		b.mu.Unlock()
		if going {
			m.moveNext(ctx)
		}
	}
	log.Info("a disk balancer step has ended", "bytes", m.BytesCopied, "of", m.BytesToCopy, "blocks", m.BlocksCopied, "why", m.ErrMsg)
}

func positiveOr(n, otherwise int64) int64 {
	if n > 0 {
		return n
	}
	return otherwise
}

// obstacle says why the step must end short of its bytes, if it must. The words are Java's.
func (m *mover) obstacle(s *step) string {
	switch {
	case m.ErrMsg != "":
		return m.ErrMsg
	case isRemoved(s.source):
		return "Disk Balancer - Unable to find source volume: " + s.source.Dir()
	case isRemoved(s.target):
		return "Disk Balancer - Unable to find dest volume: " + s.target.Dir()
	case s.source.Storage().Type == hdfs.RAMDisk || s.target.Storage().Type == hdfs.RAMDisk:
		return "Disk Balancer - Unable to support transient storage type."
	case m.ErrorCount > m.maxErrors:
		return "Error count exceeded."
	case len(m.walks) == 0:
		return "No source blocks found to move."
	}
	return ""
}

func isRemoved(v *store.Volume) bool {
	select {
	case <-v.Removed():
		return true
	default:
		return false
	}
}

// moveNext deals with one replica of the pool whose turn it is.
func (m *mover) moveNext(ctx context.Context) {
	walk := m.walks[0]
	m.walks = slices.Delete(m.walks, 0, 1)
	b, more, err := walk.Next()
	if !walk.Serving() || !more && err == nil {
		return
	}
	m.walks = append(m.walks, walk)
	if more {
		if float64(b.NumBytes) > float64(m.BytesToCopy-m.BytesCopied)*m.slack {
			return
		}
		err = walk.MoveTo(b, m.target, m.pace)
	}
	switch {
	case err == nil:
		m.BytesCopied += b.NumBytes
		m.BlocksCopied++
	case errors.Is(err, store.ErrChanged), ctx.Err() != nil:
	case errors.Is(err, store.ErrNoSpace):
		m.ErrMsg = fmt.Sprintf("Destination volume %s does not have enough space.", m.target.Dir())
	default:
		m.ErrorCount++
		m.log.Warn("the disk balancer cannot move a replica", "error", err)
	}
}
