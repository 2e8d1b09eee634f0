package store

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
)

// change is a step that takes one replica from old to next. The zero value of either is no replica.
type change struct {
	old, next hdfs.Replica
	prepare   func(*rig) // If set, follows the making of the old replica.
	do        func(*rig) error
	unsynced  bool // Nothing promises that the next replica survives a power cut.
	discards  bool // The old replica is of no more use, and goes first.
}

func beingWritten(genStamp, length int64) hdfs.Replica {
	return hdfs.Replica{Block: block(genStamp, length), State: hdfs.RBW}
}

func complete(genStamp, length int64) hdfs.Replica { return finalizedAt(blockID, genStamp, length) }

// hsyncing does what the dataplane does for a packet that asks for a sync, and then leaves.
func (r *rig) hsyncing(w *Writer, err error) error {
	if err != nil {
		return err
	}
	defer w.Close()
	disk := r.files.(*doomedDisk)
	if err := errors.Join(disk.file(w.Data()).Sync(), disk.file(w.Meta()).Sync()); err != nil {
		w.SyncFailed()
		return err
	}
	return w.SyncDirectory()
}

// linkAside gives the replica's files second names, as an upgrade does.
func linkAside(r *rig) {
	stored := r.get(blockID)
	data, meta := stored.slice.Paths(stored.place())
	r.must(errors.Join(r.files.Mkdir("/aside", vfs.DirMode), r.files.Link(data, "/aside/data"), r.files.Link(meta, "/aside/meta")))
}

func TestCrashesInEveryTransition(t *testing.T) {
	const bumped = genStamp + 1
	cutTo := func(length int64) func(*rig) error {
		return func(r *rig) error { return r.truncate(block(genStamp, 2000), bumped, 0, length) }
	}
	appendTo := func(r *rig) error { return r.extend(block(genStamp, 2048), bumped, 3000) }
	resume := func(r *rig) error { return r.hsyncing(r.RecoverRBW(request(genStamp, bumped, 700))) }
	acked700 := func(r *rig) {
		stored := r.get(blockID)
		stored.acked = 700
		r.commit(abandon, stored)
	}
	closeAgain := func(r *rig) error { return r.RecoverClose(request(genStamp, bumped, 2000)) }
	moveTo := func(to hdfs.StorageType) func(*rig) error {
		return func(r *rig) error { return r.Move(block(genStamp, 2000), to) }
	}
	closed, open := complete(genStamp, 2000), beingWritten(genStamp, 2000)

	scenarios := map[string]crashScenario{}
	for name, c := range map[string]change{
		"create and hsync": {next: open, do: func(r *rig) error { return r.hsyncing(r.upTo(2000)(r.CreateRBW(request(genStamp, 0, 0)))) }},
		"create and close": {next: closed, do: func(r *rig) error { return finishing(r.upTo(2000)(r.CreateRBW(request(genStamp, 0, 0)))) }},
		"create again": {old: open, next: complete(bumped, 700), discards: true, do: func(r *rig) error {
			return finishing(r.upTo(700)(r.CreateRBW(request(genStamp, bumped, 0))))
		}},
		"copy in": {next: closed, do: func(r *rig) error { return finishing(r.upTo(2000)(r.CreateTemporary(request(genStamp, 0, 0), false))) }},
		"replace": {old: closed, next: complete(bumped, 3000), discards: true, do: func(r *rig) error {
			return finishing(r.upTo(3000)(r.CreateTemporary(request(bumped, 0, 0), true)))
		}},
		"temporary to RBW": {next: open, do: func(r *rig) error {
			w, err := r.upTo(2000)(r.CreateTemporary(request(genStamp, 0, 0), true))
			if err != nil {
				return err
			}
			defer w.Close()
			return w.ConvertToRBW()
		}},

		"append":             {old: complete(genStamp, 2048), next: complete(bumped, 3000), do: appendTo},
		"append, hard links": {old: complete(genStamp, 2048), next: complete(bumped, 3000), do: appendTo, prepare: linkAside},
		"append, plain close": {old: complete(genStamp, 2048), next: complete(genStamp, 3000), do: func(r *rig) error {
			w, err := r.upTo(3000)(r.Append(request(genStamp, genStamp, 2048)))
			if err != nil {
				return err
			}
			defer w.Close()
			return w.Finalize(FinalizeOptions{Pin: true})
		}},
		"append recovery": {old: closed, next: beingWritten(bumped, 2000), do: func(r *rig) error {
			return closing(r.RecoverAppend(request(genStamp, bumped, 2000)))
		}},
		"pipeline recovery": {old: open, next: beingWritten(bumped, 700), do: resume, prepare: acked700},
		"pipeline recovery, hard links": {old: open, next: beingWritten(bumped, 700), do: resume, prepare: func(r *rig) {
			acked700(r)
			linkAside(r)
		}},
		"pipeline recovery and close": {old: beingWritten(genStamp, 2048), next: complete(bumped, 3000), do: func(r *rig) error {
			return finishing(r.upTo(3000)(r.RecoverRBW(request(genStamp, bumped, 2048))))
		}},
		"close recovery":           {old: open, next: complete(bumped, 2000), do: closeAgain},
		"close recovery, repeated": {old: closed, next: complete(bumped, 2000), do: closeAgain},
		"restart file": {old: open, next: beingWritten(bumped, 2000), do: func(r *rig) error {
			w, err := r.RecoverRBW(request(genStamp, bumped, 2000))
			if err != nil {
				return err
			}
			defer w.Close()
			return w.SaveForRestart(r.clock.Now().Add(stallTime))
		}},

		"lease recovery":                   {old: open, next: complete(bumped, 2000), do: cutTo(2000)},
		"lease recovery to a whole chunk":  {old: open, next: complete(bumped, 1024), do: cutTo(1024)},
		"lease recovery in the last chunk": {old: open, next: complete(bumped, 1900), do: cutTo(1900), prepare: (*rig).restart},
		"truncate":                         {old: closed, next: complete(bumped, 700), do: cutTo(700)},
		"truncate, hard links":             {old: closed, next: complete(bumped, 700), do: cutTo(700), prepare: linkAside},
		"copy on truncate": {next: complete(bumped, 700), prepare: func(r *rig) { r.finalized(bystander, 2000) }, do: func(r *rig) error {
			return r.truncate(hdfs.Block{ID: bystander, GenStamp: genStamp, NumBytes: 2000}, bumped, blockID, 700)
		}},

		"invalidate": {old: closed, unsynced: true, do: func(r *rig) error {
			if r.invalidate(blockID, genStamp); r.store.Stats().BlocksRemoved == 0 {
				return errors.New("the files are still there")
			}
			return nil
		}},
		"move":                      {old: closed, next: closed, do: moveTo(hdfs.Archive)},
		"move to an earlier volume": {old: closed, next: closed, do: moveTo(hdfs.Disk), prepare: func(r *rig) { r.must(moveTo(hdfs.Archive)(r)) }},
		"move by link": {old: closed, next: closed, do: moveTo(hdfs.Archive), prepare: func(r *rig) {
			r.opts.SameDiskTiering, r.opts.ReserveForArchive = true, 0.5
			r.restart()
		}},
		"move by the disk balancer": {old: closed, next: closed, do: func(r *rig) error {
			return r.walk(0).MoveTo(closed.Block, r.store.Volumes()[1], unpaced)
		}},
	} {
		scenarios[name] = crashScenario{volumes: []hdfs.StorageType{hdfs.Disk, hdfs.Archive}, setUp: c.setUp, step: c.do, goOn: c.goOn, check: c.check}
	}
	runCrashScenarios(t, scenarios)
}

// bystander is a block that no step may change.
const bystander = blockID + 1

func (c change) setUp(r *rig) {
	switch {
	case c.old == hdfs.Replica{}:
	case c.old.State == hdfs.Finalized:
		r.finalized(blockID, c.old.NumBytes)
	default:
		r.must(r.hsyncing(r.upTo(c.old.NumBytes)(r.CreateRBW(request(genStamp, 0, 0)))))
	}
	if c.prepare != nil {
		c.prepare(r)
	}
}

func (c change) check(r *rig, after crash) {
	if _, err := r.files.Stat("/aside"); err == nil {
		r.wantFile("/aside/data", content[:c.old.NumBytes])
		r.wantFile("/aside/meta", metaOf(c.old.NumBytes))
	}
	if _, err := r.files.Stat(r.path(0, leaf, "blk_1073807876")); err == nil {
		r.wantReplica(hdfs.Finalized, hdfs.Block{ID: bystander, GenStamp: genStamp, NumBytes: 2000})
	}
	var none hdfs.Replica
	info, _ := r.Lookup(blockID)
	got := info.Replica
	if got.GenStamp == 0 && after.powerCut { // A block file that has outlived its meta file. The NameNode has it deleted.
		got = none
	}
	if got.State == hdfs.RWR {
		got.State = hdfs.RBW
	}
	fresh := c.old == none || c.discards // Its bytes are promised only once the step has finished.
	least, most := min(c.old.NumBytes, c.next.NumBytes), max(c.old.NumBytes, c.next.NumBytes)
	var right bool
	switch {
	case after.finished && (!after.powerCut || !c.unsynced):
		right = got == c.next
	case got == none:
		right = fresh || c.next == none
	case got.State == hdfs.Finalized:
		right = got == c.old || got == c.next
	case fresh && after.powerCut:
		return
	case fresh:
		right = got == c.old || got.GenStamp == c.next.GenStamp && got.NumBytes <= c.next.NumBytes
	case got.GenStamp == c.old.GenStamp:
		right = got.NumBytes >= least && got.NumBytes <= most
	default: // The new generation stamp vouches for the length.
		right = got.GenStamp == c.next.GenStamp && got.NumBytes >= least && got.NumBytes <= c.next.NumBytes
	}
	if !right {
		r.t.Fatalf("came back as %v of %d bytes, %v", info.Block, info.NumBytes, info.State)
	}
	switch torn := after.powerCut && !after.finished && got.State != hdfs.Finalized && got.NumBytes > c.old.NumBytes; {
	case got == none:
	case torn: // What was never synced may have holes, so the old bytes must do.
		r.must(r.truncate(got.Block, genStamp+5, 0, c.old.NumBytes))
		r.wantReplica(hdfs.Finalized, block(genStamp+5, c.old.NumBytes))
	default:
		r.wantReplica(info.State, got.Block)
		r.wantAtRest()
	}
}

// goOn has the NameNode recover whatever the step has left, which must then outlast a power cut.
func (c change) goOn(r *rig) {
	info, found := r.Lookup(blockID)
	if found {
		if kept := min(c.old.NumBytes, c.next.NumBytes); info.NumBytes < kept && !c.discards {
			r.t.Fatalf("%d bytes are left, of the %d to keep", info.NumBytes, kept)
		}
		err := r.truncate(info.Block, genStamp+5, 0, info.NumBytes)
		if found = !c.discards || !errors.Is(err, ErrNotFound); found { // Or it was half deleted.
			r.must(err)
		}
	} else if c.old.NumBytes > 0 && c.next.NumBytes > 0 && !c.discards {
		r.t.Fatal("the replica is gone")
	}
	r.settle()
	if open := r.files.(*doomedDisk).memory.OpenFiles(); slices.ContainsFunc(open, func(path string) bool { return strings.Contains(path, "blk_") }) {
		r.t.Fatalf("%q are left open", open)
	}
	if slices.ContainsFunc(r.takeEvents(), func(event string) bool { return strings.HasPrefix(event, "corrupt") }) {
		r.t.Fatal("one passing error has had a sound replica reported")
	}
	if found {
		r.cutPower()
		r.wantReplica(hdfs.Finalized, block(genStamp+5, info.NumBytes))
	}
}

func TestCrashesInSavingAndEviction(t *testing.T) {
	planted := func(r *rig) { r.plant(0, leaf, genStamp, 700); r.restart() }
	save := func(r *rig) error {
		if r.runLazyWriter(); r.store.LazyPersistStats().BlocksPersisted == 0 {
			return errors.New("the replica is not saved")
		}
		return nil
	}
	volumes := []hdfs.StorageType{hdfs.RAMDisk, hdfs.Disk}
	restart := func(r *rig, after crash) error {
		if after.powerCut {
			r.must(vfs.RemoveAll(r.files.(*doomedDisk).memory, r.opts.Volumes[0].Dir))
		}
		return r.tryStart(namespace)
	}
	isThere := func(r *rig, _ crash) {
		r.wantReplicas(complete(genStamp, 700))
		r.wantAtRest()
	}
	runCrashScenarios(t, map[string]crashScenario{
		"save": {volumes: volumes, setUp: planted, step: save, restart: restart, check: func(r *rig, after crash) {
			if info, _ := r.Lookup(blockID); info.GenStamp > 0 || after.finished || !after.powerCut {
				isThere(r, after)
			}
		}},
		"evict": {
			volumes: volumes, restart: restart, check: isThere,
			setUp: func(r *rig) { planted(r); r.must(save(r)) },
			step:  func(r *rig) error { r.store.evictOne(); return nil },
		},
	})
}
