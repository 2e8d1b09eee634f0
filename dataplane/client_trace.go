package dataplane

import (
	"log/slog"
	"net/netip"

	"ringnode/internal/hdfs"
	"ringnode/internal/logging"
)

// The client trace says who read and wrote what. Programs parse it, so its fields are the Java DataNode's.
const clientTrace = "clienttrace"

var (
	transferWording = logging.Wording(
		": src: %v, dest: %v, volume: %v, bytes: %v, op: %v, cliID: %v, offset: %v, srvID: %v, blockid: %v, duration(ns): %v")
	loanWording = logging.Wording(": src: %v, dest: %v, op: %v, blockid: %v, srvID: %v, success: %v")
)

// tracesReads is true at debug too, so that /logLevel can show them for a while.
func (l *loop) tracesReads() bool {
	return l.options.TraceReads && l.plane.log.enabled(slog.LevelInfo) || l.options.TraceWrites && l.plane.log.enabled(slog.LevelDebug)
}

func (r *blockRead) traceRead() {
	if r.tracesReads() {
		offset := r.request.Offset - r.request.Offset%int64(r.sender.scheme.BytesPerChecksum)
		r.traceTransfer("HDFS_READ", r.self, r.peer, r.block, offset, r.sender.bytesSent)
	}
}

// traceWrite is for a client's pipeline that has finalized its replica.
func (w *blockWrite) traceWrite() {
	if w.options.TraceWrites && w.plane.log.enabled(slog.LevelInfo) {
		block := w.block
		block.GenStamp = max(block.GenStamp, int64(w.request.GetLatestGenerationStamp()))
		w.traceTransfer("HDFS_WRITE", w.peer, w.self, block, 0, w.receiver.length)
	}
}

func (x *xceiver) traceTransfer(op string, from, to netip.AddrPort, block hdfs.ExtendedBlock, offset, bytes int64) {
	x.plane.log.add(slog.LevelInfo, clientTrace, transferWording,
		"src", endpoint(from), "dest", endpoint(to), "volume", x.volume.Dir(), "bytes", bytes, "op", op, "cliID", x.account.ClientName(),
		"offset", offset, "srvID", x.pool.self.UUID, "blockid", block, "durationNs", int64(x.now-x.started))
}

func (x *xceiver) traceLoan(success bool) {
	if x.pool != nil && x.tracesReads() {
		x.plane.log.add(slog.LevelInfo, clientTrace, loanWording,
			"src", "127.0.0.1", "dest", "127.0.0.1", "op", x.op, "blockid", x.block.ID, "srvID", x.pool.self.UUID, "success", success)
	}
}

// endpoint is a socket's address, as Java prints it.
type endpoint netip.AddrPort

func (e endpoint) String() string {
	if address := netip.AddrPort(e); address.IsValid() {
		return "/" + address.String()
	}
	return "<local>"
}
