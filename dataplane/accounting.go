package dataplane

import (
	"cmp"
	"errors"
	"log/slog"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/tracing"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// beginRequest starts the accounts of the request in hand.
func (x *xceiver) beginRequest(message []byte) {
	x.unsettled, x.conn.answered = true, pb.Status_SUCCESS
	if x.served == 0 {
		x.countByFirstRequest()
	}
	if tracer := x.options.Tracer; tracer != nil {
		x.traced = tracer.Start(x.op.String(), tracing.FromWire(wire.TraceOf(x.op, message)))
	}
}

func (x *xceiver) countByFirstRequest() {
	switch x.op {
	case wire.OpReadBlock:
		x.countedAs = &x.plane.readers
	case wire.OpWriteBlock:
		x.countedAs = &x.plane.writers
	default:
		return
	}
	x.countedAs.Add(1)
}

// chargeTo says whom the data that the request moves is put down to.
func (x *xceiver) chargeTo(client []byte, block hdfs.ExtendedBlock) {
	x.account.Open(client, x.peer.Addr(), metrics.Block{Pool: block.Pool, ID: block.ID})
}

// charge counts a packet's data.
func (s *scope) charge(sent, received int) {
	s.moved += int64(sent + received)
	s.census.tally.Charge(&s.account, sent, received)
}

// settleRequest counts the request in hand as ended, unless it has been.
func (x *xceiver) settleRequest() {
	if !x.unsettled {
		return
	}
	failure := x.failure()
	x.census.tally.ObserveOp(metrics.Op(x.op), x.now-x.started, failure != nil)
	if x.op == wire.OpRequestShortCircuitFDs {
		x.traceLoan(failure == nil && x.err == nil)
	}
	if x.traced != nil {
		x.endSpan(failure)
	}
	x.unsettled, x.moved = false, 0
	x.account.Close()
}

// failure is nil for a request that was served, or whose reader left.
func (x *xceiver) failure() error {
	switch status := x.conn.answered; {
	case x.err != nil && x.logLevel() >= slog.LevelWarn:
		return x.err
	case status != pb.Status_SUCCESS && status != pb.Status_IN_PROGRESS:
		return cmp.Or(x.err, errors.New(status.String()))
	default:
		return nil
	}
}

func (x *xceiver) endSpan(failure error) {
	span := x.traced
	x.traced = nil
	span.Set(slog.String("hdfs.client", x.account.ClientName()), slog.Int64("hdfs.bytes", x.moved))
	if x.block.Pool != "" {
		span.Set(slog.String("hdfs.block.pool", x.block.Pool), slog.Int64("hdfs.block.id", x.block.ID))
	}
	if x.volume != nil {
		span.Set(slog.String("hdfs.volume", x.volume.Dir()))
	}
	if !x.domain {
		span.Set(slog.String("client.address", x.peer.Addr().String()), slog.Int("client.port", int(x.peer.Port())))
	}
	span.End(failure)
}

// passTrace makes the request that this one leads to a child of it. With no span here, any trace passes on as it came.
func (x *xceiver) passTrace(next *pb.BaseHeaderProto) {
	if x.traced != nil {
		wire.SetTrace(next, x.traced.Context().Wire())
	}
}
