package memfs

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/vfs"
)

func open(t *testing.T, m *FS, name string) *File {
	t.Helper()
	f, err := m.Open(name, unix.O_RDWR|unix.O_CREAT, vfs.FileMode)
	expect.OK(t, err)
	return m.File(f.Fd())
}

func write(f vfs.File, content string, offset int64) error {
	_, err := f.WriteAt([]byte(content), offset)
	return err
}

// contents describes every file.
func contents(m *FS) string {
	var all []string
	for _, name := range m.Files() {
		content, _ := vfs.ReadFile(m, name, 2*PageLen)
		all = append(all, fmt.Sprintf("%s=%s", name, strings.ReplaceAll(string(content), "\x00", "0")))
	}
	return strings.Join(all, " ")
}

// wantOutcomes checks everything that a power cut can leave.
func wantOutcomes(t *testing.T, m *FS, want ...string) {
	t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(300) {
		seen[contents(m.Clone().PowerCut(rand.New(rand.NewPCG(seed, 0))))] = true
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("power cuts left %q, want %q", got, want)
	}
}

// randomCall makes a call, and describes its outcome.
func randomCall(fsys vfs.FS, root string, r *rand.Rand) string {
	name := func() string { return root + []string{"/a", "/b", "/c", "/a/a", "/a/b", "/b/a"}[r.IntN(6)] }
	a, b, kind, offset := name(), name(), r.IntN(7), r.Int64N(3*PageLen)
	var err error
	switch kind {
	case 0:
		err = fsys.Mkdir(a, vfs.DirMode)
	case 1:
		err = fsys.Remove(a)
	case 2:
		err = fsys.Rename(a, b)
	case 3:
		err = fsys.Link(a, b)
	default:
		var f vfs.File
		if f, err = fsys.Open(a, unix.O_RDWR|unix.O_CREAT, vfs.FileMode); err == nil && kind == 4 {
			err = errors.Join(f.Truncate(offset), f.Close())
		} else if err == nil {
			err = errors.Join(write(f, strings.Repeat(fmt.Sprint(offset), 300), offset), f.Close())
		}
	}
	content, readErr := vfs.ReadFile(fsys, b, 4*PageLen)
	var errno unix.Errno
	errors.As(readErr, &errno)
	return fmt.Sprintf("call %d failed: %t, then read %d: %q", kind, err != nil, errno, content)
}

func TestAgreesWithTheKernel(t *testing.T) {
	m, root := New(Options{}), t.TempDir()
	ours, theirs := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(1, 1))
	for i := range 1000 {
		if got, want := randomCall(m, "", ours), randomCall(vfs.OS{}, root, theirs); got != want {
			t.Fatalf("step %d: %.80s, want %.80s", i, got, want)
		}
	}
	expect.OK(t, vfs.Empty(m, "/"))
	if m.Used() != 0 || m.OpenFiles() != nil {
		t.Errorf("%d bytes are used and %v open, want none", m.Used(), m.OpenFiles())
	}
}

func TestPowerCutLosesOnlyWhatWasNotSynced(t *testing.T) {
	m := New(Options{})
	f := open(t, m, "/f")
	expect.OK(t, errors.Join(write(f, "a", 0), f.Sync()))
	wantOutcomes(t, m, "", "/f=a")
	expect.OK(t, errors.Join(vfs.SyncDir(m, "/"), write(f, "b", 1)))
	wantOutcomes(t, m, "/f=a", "/f=a0", "/f=ab")
	if got := contents(m.Clone().PowerCut(LoseAll{})); got != "/f=a" {
		t.Errorf("losing all left %q", got)
	}
	expect.OK(t, errors.Join(f.Sync(), m.Mkdir("/d", vfs.DirMode), m.Rename("/f", "/d/g")))
	wantOutcomes(t, m, "/d/g=ab", "/f=ab")
	expect.OK(t, vfs.SyncDir(m, "/d"))
	wantOutcomes(t, m, "/d/g=ab")
}

func TestOrderOfNames(t *testing.T) {
	for ordered, want := range map[bool][]string{false: {"", "/a=", "/a= /b=", "/b="}, true: {"", "/a=", "/a= /b="}} {
		m := New(Options{OrderedNames: ordered})
		expect.OK(t, errors.Join(vfs.WriteFile(m, "/a", nil), vfs.WriteFile(m, "/b", nil)))
		wantOutcomes(t, m, want...)
	}
}

func TestFailedSyncDropsDirtyPages(t *testing.T) {
	m := New(Options{})
	f := open(t, m, "/f")
	expect.OK(t, errors.Join(vfs.SyncDir(m, "/"), write(f, "ab", 0)))
	if err := f.FailSync(); !errors.Is(err, unix.EIO) || f.Sync() != nil || contents(m) != "/f=ab" {
		t.Errorf("the sync gave %v, and left %q", err, contents(m))
	}
	wantOutcomes(t, m, "/f=00")
}

func TestKillKeepsTheCacheAndFreesTheLocks(t *testing.T) {
	m := New(Options{})
	f := open(t, m, "/f")
	expect.OK(t, errors.Join(write(f, "a", 0), f.Lock()))
	if err := open(t, m, "/f").Lock(); !errors.Is(err, vfs.ErrLocked) {
		t.Errorf("a second lock gave %v", err)
	}
	next := m.Kill()
	expect.OK(t, errors.Join(open(t, next, "/f").Lock(), next.FlipBit("/f", 0)))
	if err := write(f, "b", 0); !errors.Is(err, ErrDead) || contents(next) != "/f=`" {
		t.Errorf("a dead process's write gave %v, and left %q", err, contents(next))
	}
}

func TestFullDisk(t *testing.T) {
	m := New(Options{Capacity: PageLen})
	f := open(t, m, "/f")
	if n, err := f.WriteAt(make([]byte, PageLen+1), 0); n != PageLen || !vfs.IsFull(err) {
		t.Errorf("wrote %d bytes: %v", n, err)
	}
	if expect.OK(t, m.Remove("/f")); !vfs.IsFull(m.Mkdir("/d", vfs.DirMode)) {
		t.Error("an open file gave up its space")
	}
	expect.OK(t, errors.Join(f.Close(), m.Mkdir("/d", vfs.DirMode)))
}
