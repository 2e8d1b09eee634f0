package store

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/memfs"
)

var (
	everyCrash = flag.Bool("crash.all", false, "try every error and many more crashes, and not a sample")
	crashSeed  = flag.Uint64("crash.seed", 0, "picks the sample, and what each power cut leaves")
)

// crashScenario is a step that meets an error at each of its file operations, and a crash after each of its changes.
type crashScenario struct {
	volumes []hdfs.StorageType
	setUp   func(*rig) // All that it writes is durable.
	step    func(*rig) error
	goOn    func(*rig)              // If set, checks the process that has lived through an error.
	restart func(*rig, crash) error // An ordinary one if nil. It meets crashes too.
	check   func(*rig, crash)
}

// crash says what a restart has come after.
type crash struct {
	powerCut bool
	finished bool // The step had returned, with no error.
	faulty   bool // One of its operations had failed.
	other    bool // Set for half of the crashes, to vary what comes next.
	story    string
}

// crashRun is one scenario's way through its crashes.
type crashRun struct {
	crashScenario
	t      *testing.T
	effort effort
	random *rand.Rand

	errors, kills, powerCuts, secondCrashes int
}

// effort is how much of a scenario is tried. Every run has a kill and a power cut after each change of the plain step.
type effort struct {
	errors     int // About how many operations fail, each in its own attempt.
	afterError int // How many of the changes that follow an error are followed by crashes, besides the step's end.
	randomCuts int // At each moment of the plain step.
	restarts   int // One in so many restarts meets second crashes,
	inRestart  int // after so many of its changes at most.
}

func chosenEffort() effort {
	if *everyCrash {
		return effort{errors: math.MaxInt, afterError: 3, randomCuts: 6, restarts: 1, inRestart: 6}
	}
	return effort{errors: 6, restarts: 12, inRestart: 1}
}

func runCrashScenarios(t *testing.T, scenarios map[string]crashScenario) {
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := &crashRun{crashScenario: s, t: t, effort: chosenEffort(), random: rand.New(rand.NewPCG(*crashSeed, uint64(crcOf([]byte(name)))))}
			ops := c.attempt(&watch{keep: math.MaxInt})
			if c.kills < 2 {
				t.Error("the step changes nothing")
			}
			for i, op := range ops {
				faults := []error{unix.EIO}
				if changes(op) || op.Kind == vfs.OpOpen || op.Kind == vfs.OpClose {
					faults = append(faults, unix.ENOSPC)
				}
				for _, fault := range faults {
					if c.random.IntN(2*len(ops)) < c.effort.errors {
						c.attempt(&watch{failAt: i + 1, failWith: fault, keep: c.effort.afterError})
					}
				}
			}
			t.Logf("%d operations, %d errors, %d kills, %d power cuts, %d second crashes", len(ops), c.errors, c.kills, c.powerCuts, c.secondCrashes)
		})
	}
}

// narrator puts the story of a crash before each failure.
type narrator struct {
	testing.TB
	story string
}

func (n narrator) Fatal(args ...any) {
	n.Helper()
	n.TB.Fatalf("%s: %s", n.story, fmt.Sprint(args...))
}

func (n narrator) Fatalf(format string, args ...any) {
	n.Helper()
	n.Fatal(fmt.Sprintf(format, args...))
}

// inMemory sets up a rig, without starting. Its caller must stop it.
func inMemory(t testing.TB, memory *memfs.FS, types ...hdfs.StorageType) (*rig, *doomedDisk) {
	disk := newDoomedDisk(memory)
	return newRigIn(t, disk, "/disks", types), disk
}

func startedInMemory(t testing.TB, types ...hdfs.StorageType) *rig {
	r, _ := inMemory(t, memfs.New(memfs.Options{}), types...)
	t.Cleanup(r.stop)
	r.restart()
	return r
}

// attempt takes the step, and returns its operations.
func (c *crashRun) attempt(w *watch) []vfs.Op {
	r, disk := inMemory(c.t, memfs.New(memfs.Options{}), c.volumes...)
	defer r.stop()
	r.restart()
	c.setUp(r)
	disk.memory.SyncAll()

	var err error
	disk.during(w, func() {
		if err = c.step(r); r.Pool != nil {
			r.settle()
		}
	})
	// Volumes work side by side, so the operations can be fewer than they were.
	after := crash{faulty: w.failAt > 0 && w.failAt <= len(w.ops), story: "no error"}
	if after.faulty {
		c.errors++
		after.story = fmt.Sprint(w.failWith, " at ", w.failAt, w.ops[w.failAt-1])
	} else {
		r.must(err)
	}
	for _, m := range w.moments {
		c.crashAt(m, after)
	}
	after.finished = err == nil
	c.crashAt(moment{disk.memory, fmt.Sprint("the step's end with ", err)}, after)
	if c.goOn != nil {
		r.t = narrator{c.t, after.story + ", and no crash"}
		c.goOn(r)
	}
	return w.ops
}

// crashAt tries a kill, and power cuts that keep nothing unsynced or a part of it.
func (c *crashRun) crashAt(m moment, after crash) {
	chances := []memfs.Chance{c.random}
	if after.finished || c.random.IntN(2) == 0 {
		chances[0] = memfs.LoseAll{}
	}
	if !after.faulty && c.effort.randomCuts > 0 {
		chances = append(slices.Repeat([]memfs.Chance{c.random}, c.effort.randomCuts), memfs.LoseAll{})
	}
	c.kills++
	c.recoverFrom(m.disk.Clone(), after.by("a kill after "+m.after, false), !after.faulty)
	for i, chance := range chances {
		c.powerCuts++
		c.recoverFrom(m.disk.Clone().PowerCut(chance), after.by("a power cut after "+m.after, true), !after.faulty && i == 0)
	}
}

func (c crash) by(event string, powerCut bool) crash {
	c.story, c.powerCut = c.story+", "+event, c.powerCut || powerCut
	return c
}

// recoverFrom restarts and checks. With again, it may then try crashes in that restart.
func (c *crashRun) recoverFrom(memory *memfs.FS, after crash, again bool) {
	r, disk := inMemory(narrator{c.t, after.story}, memory, c.volumes...)
	defer r.stop()
	w := new(watch)
	if again && c.random.IntN(c.effort.restarts) == 0 {
		w.keep = math.MaxInt
	}
	after.other = c.random.IntN(2) == 1
	disk.during(w, func() {
		if c.restart == nil {
			r.restart()
		} else {
			r.must(c.restart(r, after))
		}
	})
	c.check(r, after)
	for _, i := range c.random.Perm(len(w.moments))[:min(len(w.moments), c.effort.inRestart)] {
		m := w.moments[i]
		c.secondCrashes += 2
		c.recoverFrom(m.disk.Clone(), after.by("a kill in the restart after "+m.after, false), false)
		c.recoverFrom(m.disk.PowerCut(c.random), after.by("a power cut in the restart after "+m.after, true), false)
	}
}

// cutPower restarts a rig in memory with nothing but what it has synced.
func (r *rig) cutPower() {
	left := r.files.(*doomedDisk).memory.Clone().PowerCut(memfs.LoseAll{})
	r.stop()
	r.files = newDoomedDisk(left)
	r.opts.FS = r.files
	r.restart()
}
