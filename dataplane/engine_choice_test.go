package dataplane

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/expect"
	"ringnode/internal/seccomptest"
)

func TestChooseEngine(t *testing.T) {
	if choice, err := ChooseEngine(EngineEpoll); err != nil || choice.Name != EngineEpoll || choice.Fallback {
		t.Errorf("epoll gives %+v, %v", choice, err)
	}
	if _, err := ChooseEngine("kqueue"); err == nil || !strings.Contains(err.Error(), "ringnode.engine") {
		t.Errorf("an unknown engine gives %v", err)
	}
	needRing(t)
	for _, wanted := range []string{"", EngineAuto, EngineIOUring} {
		if choice, err := ChooseEngine(wanted); err != nil || choice.Name != EngineIOUring || choice.Fallback {
			t.Errorf("%q gives %+v, %v", wanted, choice, err)
		}
	}
}

func needRing(t *testing.T) {
	t.Helper()
	if err := engine.ProbeRing(); err != nil {
		t.Skip("this host has no io_uring to give:", err)
	}
}

// refuseCalls filters the system calls of the test's own thread, and of the processes that it starts.
func refuseCalls(t *testing.T, refusals ...seccomptest.Refusal) {
	t.Helper()
	if err := seccomptest.Refuse(refusals...); err != nil {
		t.Skip("this host has no seccomp filters:", err)
	}
}

func (n *node) engines() (names []string) {
	for _, l := range n.Loops() {
		names = append(names, l.Engine)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestNodeServesWhereSeccompDeniesIOUring(t *testing.T) {
	const inChild = "RINGNODE_TEST_UNDER_SECCOMP"
	if os.Getenv(inChild) == "" {
		refuseCalls(t, seccomptest.IOUring(unix.EPERM)...)
		child := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		child.Env = append(child.Environ(), inChild+"=1", "RINGNODE_TEST_ENGINE=auto", "GORACE=atexit_sleep_ms=0")
		output, err := child.CombinedOutput()
		for _, want := range []string{"WARN chose the I/O engine engine=epoll why=", "operation not permitted", "--- PASS"} {
			if err != nil || !bytes.Contains(output, []byte(want)) {
				t.Fatalf("want %q from the child, which ended with %v:\n%s", want, err, output)
			}
		}
		return
	}

	nodes, data := startNodes(t, 2), randomBytes(1<<20)
	writeBlock(t, block(1), crc32c, data, nodes...)
	dial(t, nodes[1].id).wantRead(readRequest(block(1), 0, len(data)), data)
	if got := nodes[0].engines(); !slices.Equal(got, []string{EngineEpoll}) {
		t.Errorf("the loops run on %q", got)
	}
	forced := nodes[0].Options
	forced.Engine = EngineIOUring
	if _, err := Start(forced); !errors.Is(err, unix.EPERM) || !strings.Contains(err.Error(), "ringnode.engine is io_uring, but") {
		t.Errorf("with io_uring forced: %v", err)
	}
}

func TestLoopsThatGetNoRingUseEpoll(t *testing.T) {
	needRing(t)
	refuseCalls(t)
	var loops, warnings atomic.Int64
	newEngine, err := engineMaker(EngineAuto, slog.New(slog.NewTextHandler(logWatcher(func(line string) {
		if strings.Contains(line, "will use epoll") && strings.Contains(line, "ulimit -l") {
			warnings.Add(1)
		}
	}), nil)))
	expect.OK(t, err)
	n, data := startNode(t, func(s *settings) {
		s.newEngine = func(options engine.Options) (engine.Engine, error) {
			if loops.Add(1) > 1 {
				if err := seccomptest.Refuse(seccomptest.IOUring(unix.ENOMEM)...); err != nil {
					return nil, err
				}
			}
			return newEngine(options)
		}
	}), randomBytes(1<<20)
	writeBlock(t, block(1), crc32c, data, n)
	dial(t, n.id).wantRead(readRequest(block(1), 0, len(data)), data)
	if got := n.engines(); !slices.Equal(got, []string{EngineEpoll, EngineIOUring}) || warnings.Load() != 1 {
		t.Errorf("the loops run on %q, after %d warnings", got, warnings.Load())
	}
}

func TestCachedBlockIsCopiedWhereVmspliceFails(t *testing.T) {
	refuseCalls(t)
	data := randomBytes(512 << 10)
	for _, errno := range []unix.Errno{unix.EPERM, unix.ENOSYS, unix.ENOMEM} {
		n := startLocalNode(t, func(s *settings) {
			s.newEngine = func(options engine.Options) (engine.Engine, error) {
				if err := seccomptest.Refuse(seccomptest.Refusal{Call: unix.SYS_VMSPLICE, Errno: errno}); err != nil {
					return nil, err
				}
				return newTestEngine(options)
			}
		})
		writeBlock(t, block(1), crc32c, data, n)
		n.cache(block(1))
		dial(t, n.id).wantRead(readRequest(block(1), 0, len(data)), data)
	}
}
