package main

type bug struct {
	name  string
	edits []edit
}

type edit struct{ file, right, wrong string }

// Each is a mistake that someone could make, or has made, and that a run without faults or races would mostly pass.
var bugs = []bug{
	{"ack-before-write", []edit{ // With a copy of the data, so that this is not the next bug too.
		{"dataplane/receiver.go", "end := r.stored", "end := r.storing"},
		{"dataplane/receiver.go", "!r.replica.cache.busy", "!r.replica.cache.busy && !r.replica.busy"},
		{"dataplane/appender.go", "append(a.data, fresh)", "append(a.data, slices.Clone(fresh))"},
	}},
	{"buffer-reused-early", []edit{{"dataplane/packet_reader.go", "len(partial) == 0 && !r.buffer.Shared() &&", "len(partial) == 0 &&"}}},
	{"no-dir-sync-at-hsync", []edit{{"internal/store/writer.go", "return w.slice.SyncNames(r.place())", "return nil"}}},
	{"no-dir-sync-at-close", []edit{{"internal/store/writer.go", "relocate(finalize, r, done, durable)", "relocate(finalize, r, done, false)"}}},
	{"short-write-ignored", []edit{{"dataplane/replica_writer.go", "op.Offset+int64(n), skip(op.Bufs, n)", "op.Offset+int64(n), nil"}}},
	{"fsync-error-ignored", []edit{{"dataplane/replica_writer.go", "w.failure = errors.Join(w.failure, err)", ""}}},
	{"packet-not-verified", []edit{{"dataplane/receiver.go", "r.scheme.Verify(p.Sums, p.Data); !ok", "r.scheme.Verify(p.Sums, p.Data); !ok && r.mirror == nil"}}},
	{"reader-gets-newer-crc", []edit{{"dataplane/sender.go", "len(s.sums) > 0 && s.offset == tail.Length", "false && s.offset == tail.Length"}}},
	{"mirror-never-times-out", []edit{{"dataplane/mirror.go", "withHops(s.options.ReadTimeout, downstream)", "0"}}},
	{"pipe-leaked", []edit{{"dataplane/sender.go", "scope.pipes.destroy(scope.engine, s.pipe)", ""}}},

	// The simulator found these in ringnode.
	{"crc-before-its-data", []edit{{"dataplane/replica_writer.go", "if w.replacesSyncedSum() {", "if false {"}}},
	{"copy-of-open-replica", []edit{{"dataplane/transfer.go", `t.block, t.client != "")`, "t.block, true)"}}},
}
