package store

import (
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

func TestEveryCallInEveryState(t *testing.T) {
	const length, next = 1000, genStamp + 1
	all := []hdfs.ReplicaState{absent, hdfs.Finalized, hdfs.RBW, hdfs.RWR, hdfs.RUR, hdfs.Temporary}
	missing, exists, wrong := ErrNotFound, ErrExists, ErrWrongState
	for _, tc := range []struct {
		name   string
		call   func(*rig) error
		errors [6]error // By state, in the order of all.
		state  hdfs.ReplicaState
		block  hdfs.Block
	}{
		{"create", func(r *rig) error { return closing(r.CreateRBW(request(genStamp, 0, 0))) },
			[6]error{nil, exists, exists, exists, exists, exists}, hdfs.RBW, block(genStamp, 0)},
		{"create again", func(r *rig) error { return closing(r.CreateRBW(request(genStamp, next, 0))) },
			[6]error{}, hdfs.RBW, block(next, 0)},
		{"create again, stale", func(r *rig) error { return closing(r.CreateRBW(request(1, 2, 0))) },
			[6]error{nil, exists, exists, exists, exists, exists}, hdfs.RBW, block(2, 0)},
		{"copy of the same generation", func(r *rig) error { return closing(r.CreateTemporary(request(genStamp, 0, 0), true)) },
			[6]error{nil, exists, exists, exists, exists, exists}, absent, hdfs.Block{}},
		{"newer copy", func(r *rig) error { return closing(r.CreateTemporary(request(next, 0, 0), false)) },
			[6]error{nil, exists, nil, exists, exists, nil}, absent, hdfs.Block{}},
		{"newer transfer", func(r *rig) error { return closing(r.CreateTemporary(request(next, 0, 0), true)) },
			[6]error{}, absent, hdfs.Block{}},
		{"append", func(r *rig) error { return closing(r.Append(request(genStamp, next, length))) },
			[6]error{missing, nil, wrong, wrong, wrong, wrong}, hdfs.RBW, block(next, length)},
		{"append, equal stamp", func(r *rig) error { return closing(r.Append(request(genStamp, genStamp, length))) },
			[6]error{missing, nil, wrong, wrong, wrong, wrong}, hdfs.RBW, block(genStamp, length)},
		{"recover append", func(r *rig) error { return closing(r.RecoverAppend(request(genStamp, next, length))) },
			[6]error{missing, nil, nil, wrong, wrong, wrong}, hdfs.RBW, block(next, length)},
		{"recover rbw", func(r *rig) error { return closing(r.RecoverRBW(request(genStamp, next, length))) },
			[6]error{missing, wrong, nil, wrong, wrong, wrong}, hdfs.RBW, block(next, length)},
		{"recover close", func(r *rig) error { return r.RecoverClose(request(genStamp, next, length)) },
			[6]error{missing, nil, nil, wrong, wrong, wrong}, hdfs.Finalized, block(next, length)},
		{"update", func(r *rig) error {
			_, err := r.UpdateUnderRecovery(block(genStamp, length), next, 0, length)
			return err
		}, [6]error{missing, wrong, wrong, wrong, nil, wrong}, hdfs.Finalized, block(next, length)},
		{"block recovery", func(r *rig) error { return r.truncate(block(genStamp, length), next+1, blockID, 700) },
			[6]error{missing, nil, nil, nil, nil, missing}, hdfs.Finalized, block(next+1, 700)},
		{"move", func(r *rig) error { return r.Move(block(genStamp, length), hdfs.SSD) },
			[6]error{missing, nil, wrong, wrong, wrong, wrong}, hdfs.Finalized, block(genStamp, length)},
		{"transfer", func(r *rig) error {
			_, err := r.CheckTransferable(block(genStamp, length))
			return err
		}, [6]error{missing, nil, wrong, wrong, wrong, wrong}, hdfs.Finalized, block(genStamp, length)},
	} {
		for i, from := range all {
			t.Run(tc.name+"/"+from.String(), func(t *testing.T) {
				r := started(t, hdfs.Disk, hdfs.SSD)
				r.enter(from, length)
				r.wantErr(tc.call(r), tc.errors[i])
				state, b := tc.state, tc.block
				if tc.errors[i] != nil {
					state, b = from, block(genStamp, length)
				}
				if state == absent || (state == hdfs.Temporary && tc.name == "block recovery") {
					r.wantNoReplica()
				} else {
					r.wantReplica(state, b)
				}
				if state != hdfs.Temporary {
					r.wantAtRest()
				}
			})
		}
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	otherChunks := request(genStamp, genStamp+1, 1000)
	otherChunks.Checksum.BytesPerChecksum = 1024
	tooLong := request(genStamp, genStamp+1, 0)
	tooLong.MaxBytes = 999
	update := func(length, recoveryID, newLength int64) func(*rig) error {
		return func(r *rig) error {
			_, err := r.UpdateUnderRecovery(block(genStamp, length), recoveryID, 0, newLength)
			return err
		}
	}
	for name, tc := range map[string]struct {
		from hdfs.ReplicaState
		call func(*rig) error
		want error
	}{
		"append at another length": {hdfs.Finalized, func(r *rig) error { return closing(r.Append(request(genStamp, genStamp+1, 999))) }, ErrLength},
		"append to an older one":   {hdfs.Finalized, func(r *rig) error { return closing(r.Append(request(genStamp-1, genStamp+1, 1000))) }, ErrGenStamp},
		"append lowers the stamp":  {hdfs.Finalized, func(r *rig) error { return closing(r.Append(request(genStamp, genStamp-1, 1000))) }, ErrGenStamp},
		"append other chunks":      {hdfs.Finalized, func(r *rig) error { return closing(r.Append(otherChunks)) }, ErrChunkSize},
		"resume other chunks":      {hdfs.RBW, func(r *rig) error { return closing(r.RecoverRBW(otherChunks)) }, ErrChunkSize},
		"resume too short":         {hdfs.RBW, func(r *rig) error { return closing(r.RecoverRBW(request(genStamp, genStamp+1, 1001))) }, ErrLength},
		"resume too long":          {hdfs.RBW, func(r *rig) error { return closing(r.RecoverRBW(tooLong)) }, ErrLength},
		"close at another length":  {hdfs.RBW, func(r *rig) error { return r.RecoverClose(request(genStamp, genStamp+1, 999)) }, ErrLength},
		"repeated recovery id":     {hdfs.RUR, func(r *rig) error { return r.truncate(block(genStamp, 1000), genStamp+1, 0, 1) }, ErrRecoveryInProgress},
		"other recovery id":        {hdfs.RUR, update(1000, genStamp+2, 1), ErrGenStamp},
		"other old length":         {hdfs.RUR, update(999, genStamp+1, 1), ErrLength},
		"growing":                  {hdfs.RUR, update(1000, genStamp+1, 1001), ErrLength},
		"negative length":          {hdfs.RUR, update(1000, genStamp+1, -1), ErrLength},
		"move to the same type":    {hdfs.Finalized, func(r *rig) error { return r.Move(block(genStamp, 1000), hdfs.Disk) }, ErrExists},
		"move to a missing type":   {hdfs.Finalized, func(r *rig) error { return r.Move(block(genStamp, 1000), hdfs.Archive) }, ErrNoSpace},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.enter(tc.from, 1000)
			r.wantErr(tc.call(r), tc.want)
			r.wantReplica(tc.from, block(genStamp, 1000))
			r.wantEvents()
			r.wantAtRest()
			if n := r.openFiles(); n != 0 {
				t.Errorf("%d files are left open", n)
			}
		})
	}
}

func TestWriteAppendAndPin(t *testing.T) {
	r := started(t)
	w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
	r.write(w, 700, 700)
	r.wantFile(r.path(0, "current/rbw", blockFile), content[:700])
	r.must(w.Finalize(FinalizeOptions{Pin: true, DeleteHint: "peer"}))
	first := w

	req := request(genStamp, genStamp+1, 700)
	req.Checksum.Type = checksum.CRC32
	w = r.writer(r.Append(req))
	if w.Tail() != tailOf(700) || w.Checksum() != scheme {
		t.Fatalf("append starts at %+v with %v", w.Tail(), w.Checksum())
	}
	r.write(w, 2000, 2000)
	first.Close() // Late, and must not cut the files back.
	r.must(w.Finalize(FinalizeOptions{Quiet: true}))
	w.Close()

	r.wantFile(r.path(0, leaf, blockFile), content[:2000])
	r.wantFile(r.path(0, leaf, metaFile(genStamp+1)), metaOf(2000))
	r.wantEvents("receiving 1000", "received 1000 700 DISK peer", "receiving 1001")
	var reader Reader
	r.must(r.Open(block(genStamp, 0), &reader))
	defer reader.Close()
	if !reader.Pinned {
		t.Error("the pin was lost")
	}
	r.wantAtRest()
}

func TestTemporaryBecomesRBW(t *testing.T) {
	r := started(t)
	w := r.writer(r.CreateTemporary(request(genStamp, 0, 0), true))
	r.write(w, 700, 0)
	r.wantErr(r.Open(block(genStamp, 0), new(Reader)), ErrWrongState)
	if got := r.report(); got != nil {
		t.Errorf("a temporary replica is reported: %v", got)
	}
	r.must(w.ConvertToRBW())
	w.Close()
	r.must(closing(r.RecoverRBW(request(genStamp, genStamp+1, 700))))
	r.wantReplica(hdfs.RBW, block(genStamp+1, 700))
	r.wantEvents()
}

func TestRecoveryWaitsForTheWriterAndCutsToAcked(t *testing.T) {
	r := started(t)
	stopped := make(chan struct{})
	req := request(genStamp, 0, 0)
	req.Stop = func() { close(stopped) }
	w := r.writer(r.CreateRBW(req))
	r.write(w, 600, 100)
	var next *Writer
	result := inBackground(func() (err error) {
		next, err = r.RecoverRBW(request(genStamp, genStamp+1, 700))
		return err
	})
	<-stopped
	r.write(w, 1500, 700) // Was in flight.
	r.fill(w, 1600)       // Failed half way.
	w.Close()
	r.must(<-result)
	if next.Tail() != tailOf(700) {
		t.Errorf("resumes at %+v", next.Tail())
	}
	next.Close()
	r.wantReplica(hdfs.RBW, block(genStamp+1, 700))
	r.wantAtRest()
}

func TestStaleRequestsLeaveTheWriterAlone(t *testing.T) {
	r := started(t)
	var stops atomic.Int32
	req := request(genStamp, 0, 0)
	req.Stop = func() { stops.Add(1) }
	w := r.writer(r.CreateRBW(req))
	defer w.Close()
	stale := request(genStamp-2, genStamp-1, 0)
	r.wantErr(closing(r.RecoverRBW(stale)), ErrGenStamp)
	r.wantErr(closing(r.RecoverAppend(stale)), ErrGenStamp)
	r.wantErr(r.RecoverClose(stale), ErrGenStamp)
	r.wantErr(closing(r.CreateRBW(stale)), ErrExists)
	r.wantErr(closing(r.CreateTemporary(stale, true)), ErrExists)
	r.wantErr(r.truncate(stale.Block, genStamp, 0, 0), ErrGenStamp)
	r.Invalidate([]hdfs.Block{stale.Block})
	if stops.Load() != 0 {
		t.Fatal("the writer was stopped")
	}

	result := inBackground(func() error { return r.RecoverClose(request(genStamp, genStamp+1, 0)) })
	expect.Eventually(r.t, "recovery waits", func() bool { return r.clock.Pending() == 1 })
	r.clock.Advance(time.Minute)
	r.wantErr(<-result, ErrWriterStuck)
}

func TestRecoveryReportsTheOriginalState(t *testing.T) {
	for _, state := range []hdfs.ReplicaState{hdfs.Finalized, hdfs.RBW, hdfs.RWR} {
		r := started(t)
		r.enter(state, 700)
		want := hdfs.Replica{Block: block(genStamp, 700), State: state}
		for _, recoveryID := range []int64{genStamp + 1, genStamp + 2} {
			got, err := r.InitRecovery(block(genStamp, 0), recoveryID)
			r.must(err)
			if got != want || !slices.Equal(r.report(), []hdfs.Replica{want}) {
				t.Errorf("%v: recovery sees %+v, the report %+v", state, got, r.report())
			}
		}
	}
}

// HDFS-17164: an upgrade's snapshot shares the files.
func TestHardLinksAreNeverWrittenThrough(t *testing.T) {
	for name, tc := range map[string]struct {
		dir    string
		from   hdfs.ReplicaState
		change func(*rig)
	}{
		"append": {leaf, hdfs.Finalized, func(r *rig) {
			w := r.writer(r.Append(request(genStamp, genStamp+1, 1000)))
			r.write(w, 1010, 1010)
			w.Close()
			r.wantReplica(hdfs.RBW, block(genStamp+1, 1010))
		}},
		"resume": {"current/rbw", hdfs.RBW, func(r *rig) {
			w := r.writer(r.RecoverRBW(request(genStamp, genStamp+1, 1000)))
			r.write(w, 1010, 1010)
			w.Close()
			r.wantReplica(hdfs.RBW, block(genStamp+1, 1010))
		}},
		"truncate": {leaf, hdfs.Finalized, func(r *rig) {
			r.must(r.truncate(block(genStamp, 1000), genStamp+1, 0, 600))
			r.wantReplica(hdfs.Finalized, block(genStamp+1, 600))
		}},
		"load": {"current/rbw", hdfs.RBW, func(r *rig) {
			r.must(os.Remove(r.path(0, "current/rbw", metaFile(genStamp))))
			r.put(r.path(0, "current/rbw", metaFile(genStamp)), metaOf(600))
			r.restart()
			r.wantReplica(hdfs.RWR, block(genStamp, 600))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.enter(tc.from, 1000)
			r.must(os.Mkdir(r.path(0, "previous"), 0o755))
			for _, file := range []string{blockFile, metaFile(genStamp)} {
				r.must(os.Link(r.path(0, tc.dir, file), r.path(0, "previous", file)))
			}
			tc.change(r)
			r.wantFile(r.path(0, "previous", blockFile), content[:1000])
			r.wantFile(r.path(0, "previous", metaFile(genStamp)), metaOf(1000))
			r.wantAtRest()
		})
	}
}

func TestPreallocationIsGivenBack(t *testing.T) {
	for name, end := range map[string]func(*rig, *Writer){
		"finalize": func(r *rig, w *Writer) { w.Preallocated(); r.must(w.Finalize(FinalizeOptions{})); w.Close() },
		"close":    func(_ *rig, w *Writer) { w.Preallocated(); w.Close() },
		"kill":     func(r *rig, w *Writer) { w.files.Close(); r.restart() },
	} {
		r := started(t)
		w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
		r.must(unix.Fallocate(w.Data(), unix.FALLOC_FL_KEEP_SIZE, 0, 8<<20))
		r.write(w, 700, 700)
		end(r, w)
		paths, _ := r.replicaFiles()
		if info, err := r.disk.Stat(paths[0]); err != nil || info.Size != 700 || info.Allocated > 1<<20 {
			t.Errorf("%s: block file is %+v, %v", name, info, err)
		}
	}
}
