package store

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func (r *rig) walk(volume int) *Walk { return r.Walk(r.store.Volumes()[volume]) }

func (r *rig) restOf(w *Walk) (ids []int64) {
	r.t.Helper()
	for {
		b, more, err := w.Next()
		if r.must(err); !more {
			return ids
		}
		ids = append(ids, b.ID)
	}
}

func flipped(data []byte, at int) []byte {
	data = slices.Clone(data)
	data[at] ^= 1
	return data
}

func TestWalkGoesInJavasOrderFromAnyPosition(t *testing.T) {
	// As text, blk_-1 is last for being in subdir31, blk_10 precedes blk_9, and subdir10 precedes subdir2.
	order := []int64{10, 100, 9, 10 << 8, 2 << 8, 10 << 16, 2 << 16, -1}
	r := started(t)
	for _, id := range order {
		r.finalized(id, 10)
	}
	r.enter(hdfs.RBW, 10)
	r.put(r.path(0, leaf, "blk_9"), nil)          // In the wrong directory.
	r.put(r.path(0, leaf, "blk_1073807876"), nil) // Not in the map.
	w := r.walk(0)
	if got := r.restOf(w); !slices.Equal(got, order) {
		t.Fatalf("walked %v, want %v", got, order)
	}
	from := map[layout.Position][]int64{
		{Dir: "subdir10"}:                                     order[5:],
		{Dir: "subdir0", SubDir: "subdir10"}:                  order[3:],
		{Dir: "subdir0", SubDir: "subdir0", Entry: "blk_11"}:  order[2:],
		{Dir: "subdir0", SubDir: "subdir199", Entry: "blk_1"}: order[4:],
		{Dir: "zz", SubDir: "../.."}:                          nil,
	}
	for i, id := range order {
		from[layout.PositionOf(id)] = order[i+1:]
	}
	for at, want := range from {
		if w.GoTo(at); !slices.Equal(r.restOf(w), want) {
			t.Errorf("the walk from %+v is not %v", at, want)
		}
	}
}

func TestWalkPassesABadDirectoryButWaitsOutAShortage(t *testing.T) {
	for fault, want := range map[error][]int64{unix.EIO: {blockID}, unix.ENOMEM: {1, blockID}} {
		r := started(t)
		r.finalized(1, 10)
		r.finalized(blockID, 10)
		w := r.walk(0)
		heal := r.disk.Fail(faultfs.On(vfs.OpReadDir, "subdir0/subdir0"), fault)
		_, _, err := w.Next()
		r.wantErr(err, fault)
		heal()
		if got := r.restOf(w); !slices.Equal(got, want) {
			t.Errorf("after %v it walked %v, want %v", fault, got, want)
		}
	}
}

func TestScanReportsDamageAndDeletesNothing(t *testing.T) {
	const length = 2<<20 + 700
	data, meta := content[:length], metaOf(length)
	for name, tc := range map[string]struct{ data, meta []byte }{
		"first byte":       {flipped(data, 0), meta},
		"last byte":        {flipped(data, length-1), meta},
		"a checksum":       {data, flipped(meta, 9000)},
		"the last CRC":     {data, flipped(meta, len(meta)-1)},
		"the header":       {data, flipped(meta, 1)},
		"short block file": {data[:length-1], meta},
		"short meta file":  {data, meta[:100]},
		"empty meta file":  {data, nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.finalized(blockID, length)
			r.must(r.walk(0).Verify(block(0, 0), unpaced))
			r.put(r.path(0, leaf, blockFile), tc.data)
			r.put(r.path(0, leaf, metaFile(genStamp)), tc.meta)
			r.wantErr(r.walk(0).Verify(block(0, 0), unpaced), ErrCorrupt)
			r.wantEvents("corrupt 1000")
			r.wantFile(r.path(0, leaf, blockFile), tc.data)
			if stats := r.store.Stats(); stats.BlocksVerified != 2 || stats.VerificationFailures != 1 {
				t.Errorf("stats are %+v", stats)
			}
		})
	}
}

func TestScanReportsAReadErrorOnlyIfItLasts(t *testing.T) {
	for _, tc := range []struct {
		fault  error
		times  int
		events []string
	}{{unix.EIO, 1, nil}, {unix.EIO, 2, []string{"corrupt 1000"}}, {unix.ENOMEM, 2, nil}, {unix.EACCES, 2, nil}} {
		r := started(t)
		r.finalized(blockID, 700)
		left := tc.times
		r.disk.Fail(func(op vfs.Op) bool {
			if op.Kind == vfs.OpRead {
				left--
			}
			return op.Kind == vfs.OpRead && left >= 0
		}, tc.fault)
		if err := r.walk(0).Verify(block(0, 0), unpaced); (err == nil) != (tc.times == 1) {
			t.Errorf("%d times %v: got %v", tc.times, tc.fault, err)
		}
		r.wantEvents(tc.events...)
	}
}

// meddlers change a finalized replica of 2000 bytes on a DISK volume, beside which there is an SSD.
var meddlers = map[string]func(*rig){
	"append":                  func(r *rig) { r.grow(genStamp + 1) },
	"append, same generation": func(r *rig) { r.grow(genStamp) },
	"append, still open":      func(r *rig) { r.must(closing(r.Append(request(genStamp, genStamp+1, 2000)))) },
	"truncate":                func(r *rig) { r.must(r.truncate(block(genStamp, 2000), genStamp+1, 0, 700)) },
	"move":                    func(r *rig) { r.must(r.Move(block(genStamp, 2000), hdfs.SSD)) },
	"delete":                  func(r *rig) { r.Invalidate([]hdfs.Block{block(genStamp, 0)}); r.settle() },
	"delete and copy back": func(r *rig) {
		r.Invalidate([]hdfs.Block{block(genStamp, 0)})
		w := r.writer(r.CreateTemporary(request(genStamp, 0, 0), false))
		r.write(w, 2000, 2000)
		r.must(finishing(w, nil))
	},
}

func (r *rig) grow(newGenStamp int64) {
	w := r.writer(r.Append(request(genStamp, newGenStamp, 2000)))
	r.write(w, 2100, 2100)
	r.must(finishing(w, nil))
}

// meddleAtEveryStep runs work once for each meddler and each file operation that work makes outside
// the block's lock, with the meddler ahead of that operation. The NameNodes must hear nothing from work but the allowed.
func meddleAtEveryStep(t *testing.T, counts faultfs.Match, work func(*rig), allowed ...string) {
	for name, meddle := range meddlers {
		for step, more := 1, true; more; step++ {
			more = false
			t.Run(fmt.Sprint(name, "/", step), func(t *testing.T) {
				r := startedInMemory(t, hdfs.Disk, hdfs.SSD, hdfs.Archive)
				r.finalized(blockID, 2000)
				ops, sh := 0, r.shardOf(blockID)
				var remove func()
				remove = r.disk.Before(func(op vfs.Op) error {
					sh.mu.Lock()
					_, locked := sh.locked[blockID]
					sh.mu.Unlock()
					if !locked && counts(op) {
						if ops++; ops == step {
							more = true
							remove()
							meddle(r)
							r.takeEvents()
						}
					}
					return nil
				})
				work(r)
				remove()
				r.settle()
				for _, event := range r.takeEvents() {
					if !slices.Contains(allowed, event) {
						t.Errorf("the NameNodes heard %q", event)
					}
				}
				r.wantAtRest()
				for _, replica := range r.report() {
					r.wantReplica(replica.State, replica.Block)
				}
				if step == 1 && !more {
					t.Error("the meddler never ran")
				}
			})
		}
	}
}

func TestScanTakesNoChangeForDamage(t *testing.T) {
	meddleAtEveryStep(t, faultfs.On("", blockFile), func(r *rig) {
		if err := r.walk(0).Verify(block(0, 0), unpaced); err != nil && !errors.Is(err, ErrChanged) {
			r.t.Error(err)
		}
	})
}

func TestSuspectsGoFirstAndThenRest(t *testing.T) {
	r := started(t)
	r.finalized(1, 700)
	r.finalized(blockID, 700)
	r.put(r.path(0, leaf, blockFile), flipped(content[:700], 5))
	reached, release := r.disk.Stall(faultfs.On(vfs.OpRead, blockFile))
	r.Suspect(block(genStamp, 0))
	<-reached
	scanRead, resume := r.disk.Stall(faultfs.On(vfs.OpRead, "blk_1_"))
	scanned := inBackground(func() error {
		return r.walk(0).Verify(hdfs.Block{ID: 1}, func(int) error {
			if r.store.Stats().VerificationFailures == 0 {
				return errors.New("the scan went on beside a suspect")
			}
			return nil
		})
	})
	<-scanRead
	resume()
	release()
	r.must(<-scanned)
	r.wantEvents("corrupt 1000")

	r.clock.Advance(suspectRest - 1)
	r.Suspect(block(genStamp, 0))
	r.wantEvents()
	r.clock.Advance(1)
	r.Suspect(block(genStamp, 0))
	r.wantEvents("corrupt 1000")
}

func TestWalkEndsWithItsPool(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	w := r.walk(0)
	r.store.RemovePool(namespace.Pool)
	_, _, err := w.Next()
	r.wantErr(err, ErrClosed)
	r.wantErr(w.WriteCursor(layout.Cursor{}), ErrClosed)
	_, err = os.Stat(r.path(0, "scanner.cursor"))
	r.wantErr(err, os.ErrNotExist)
}

func TestScanBlamesNoReplicaForADiskThatIsAway(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	heal := r.disk.Fail(faultfs.On("", "volume0"), unix.EIO)
	r.wantErr(r.walk(0).Verify(block(0, 0), unpaced), unix.EIO)
	r.Suspect(block(genStamp, 0))
	r.wantEvents()
	heal()
	r.must(r.walk(0).Verify(block(0, 0), unpaced))
}

// A dying disk can take so long over a bad sector that the cluster has healed the replica meanwhile.
func TestVerdictDoesNotFallOnAReplacement(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 2000)
	r.put(r.path(0, leaf, blockFile), flipped(content[:2000], 5))
	reached, release := r.disk.Stall(func(op vfs.Op) bool { return op.Kind == vfs.OpRead && op.Path == r.path(0, leaf, blockFile) })
	r.Suspect(block(genStamp, 0))
	<-reached
	meddlers["delete and copy back"](r)
	r.takeEvents()
	release()
	r.wantEvents()
	r.wantReplica(hdfs.Finalized, block(genStamp, 2000))
}
