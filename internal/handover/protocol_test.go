package handover

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/version"
)

// peer is another release, whose lines the tests spell out: they must hold for ever.
type peer struct {
	t *testing.T
	net.Conn
	lines *bufio.Reader
}

func newPeer(t *testing.T, conn net.Conn) *peer {
	t.Cleanup(func() { _ = conn.Close() })
	return &peer{t, conn, bufio.NewReader(conn)}
}

func (p *peer) say(line string) {
	_, err := io.WriteString(p, line+"\n")
	expect.OK(p.t, err)
}

func (p *peer) want(line string) {
	p.t.Helper()
	if got, err := p.lines.ReadString('\n'); got != line+"\n" {
		p.t.Errorf("got %s (%v), want %s", got, err, line)
	}
}

// startedBy has the next Begin find a predecessor.
func startedBy(t *testing.T, offer string) *peer {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	expect.OK(t, err)
	c, err := channelOn(ends[0])
	expect.OK(t, err)
	t.Setenv(channelVariable, strconv.Itoa(ends[1]))
	t.Setenv("NOTIFY_SOCKET", "")
	old := newPeer(t, c.Conn)
	old.say(offer)
	return old
}

func newSocket() (int, error) {
	return unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
}

func TestSuccessorOfALaterRelease(t *testing.T) {
	data, dataErr := newSocket()
	http, httpErr := newSocket()
	expect.OK(t, errors.Join(dataErr, httpErr))
	old := startedBy(t, fmt.Sprintf(`{"kind":"offer","versions":[2,1],"binary":"/bin/ringnode","pools":["BP-1"],"novelty":{},`+
		`"sockets":[{"name":"data","address":":0","fd":%d},{"name":"http","address":":1","fd":%d}]}`, data, http))
	ctx, p, err := Begin(t.Context())
	expect.OK(t, err)
	if p.binary != "/bin/ringnode" || !reflect.DeepEqual(p.Predecessor.Pools, []string{"BP-1"}) || os.Getenv(channelVariable) != "" {
		t.Errorf("the binary is %q, the pools %q and the variable %q", p.binary, p.Predecessor.Pools, os.Getenv(channelVariable))
	}
	for _, tc := range []struct {
		name, address string
		fresh         bool
	}{{"data", ":0", false}, {"http", ":2", true}, {"http", ":2", false}, {"ipc", ":0", true}} {
		fresh := false
		fd, err := p.Sockets.Open(tc.name, tc.address, func() (int, error) { fresh = true; return newSocket() })
		if expect.OK(t, errors.Join(err, unix.Close(fd))); fresh != tc.fresh {
			t.Errorf("%+v: bound afresh: %t", tc, fresh)
		}
	}

	released, err := p.Predecessor.AskForVolumes()
	expect.OK(t, err)
	old.want(fmt.Sprintf(`{"kind":"prepared","version":1,"pid":%d,"release":%q}`, os.Getpid(), version.Ringnode()))
	old.say(`{"kind":"novelty"}`)
	old.say(`{"kind":"released","writable":{"BP-1":[-9223372036854775807,5]}}`)
	if got := <-released; !reflect.DeepEqual(got, Writable{"BP-1": {math.MinInt64 + 1, 5}}) {
		t.Errorf("the writable blocks are %v", got)
	}
	p.Serving()
	old.want(`{"kind":"serving"}`)
	if len(p.Sockets.inherited) != 0 || len(p.Sockets.list()) != 3 {
		t.Errorf("it keeps %v for a successor, and has not closed %v", p.Sockets.list(), p.Sockets.inherited)
	}
	expect.OK(t, p.Finish(ctx, nil))
}

func TestSuccessorWithNoVersionInCommon(t *testing.T) {
	old := startedBy(t, `{"kind":"offer","versions":[99]}`)
	if _, _, err := Begin(t.Context()); err == nil {
		t.Error("it has begun")
	}
	old.want(`{"kind":"failed","error":"the two releases share no version of the handover protocol: one has [99], the other [1]"}`)
}

func TestSuccessorEndsIfItsPredecessorDiesWithTheVolumes(t *testing.T) {
	old := startedBy(t, `{"kind":"offer","versions":[1]}`)
	ctx, p, err := Begin(t.Context())
	expect.OK(t, errors.Join(err, old.Close()))
	if <-ctx.Done(); !errors.Is(context.Cause(ctx), errPredecessorGone) {
		t.Errorf("it ended for %v", context.Cause(ctx))
	}
	expect.OK(t, p.Finish(ctx, nil))
}

func TestRequests(t *testing.T) {
	ctx, p, err := Begin(t.Context())
	expect.OK(t, err)
	p.Listen(slog.New(slog.NewTextHandler(t.Output(), nil)))
	ask := func(line string) *peer {
		conn, err := net.Dial("unix", socketOf(os.Getpid()))
		expect.OK(t, err)
		asker := newPeer(t, conn)
		asker.say(line)
		return asker
	}

	first := ask(`{"kind":"reload","versions":[1,2],"timeoutMillis":1500}`)
	request := <-p.Requests()
	if _, err := Ask(os.Getpid(), time.Second); request.Timeout != 1500*time.Millisecond || err == nil || !strings.Contains(err.Error(), "under way") {
		t.Errorf("the timeout is %v, and a second request gets %v", request.Timeout, err)
	}
	request.Answer(Outcome{PID: 7, Release: "v9"}, nil)
	first.want(`{"kind":"serving","pid":7,"release":"v9"}`)

	ask(`{"kind":"reload","versions":[99]}`).want(`{"kind":"failed","error":"the two releases share no version of the handover protocol: one has [99], the other [1]"}`)
	ask(`reload`).want(`{"kind":"failed","error":"read the request: invalid character 'r' looking for beginning of value"}`)

	last := ask(`{"kind":"reload","versions":[1]}`)
	if request := <-p.Requests(); request.Timeout != DefaultTimeout {
		t.Errorf("the timeout is %v", request.Timeout)
	}
	expect.OK(t, p.Finish(ctx, nil))
	last.want(`{"kind":"failed","error":"the node has stopped"}`)
}

func TestOnlyTheOwnerAndRootMayAsk(t *testing.T) {
	for user, allowed := range map[int]bool{0: true, 100: true, 101: false} {
		if err := mayAsk(user, 100); (err == nil) != allowed {
			t.Errorf("user %d: %v", user, err)
		}
	}
}

func TestAskerChecksWhoListens(t *testing.T) {
	pid := 1<<30 + os.Getpid() // No process has it.
	if _, err := Ask(pid, time.Second); err == nil || !strings.Contains(err.Error(), "not a running ringnode") {
		t.Errorf("with nobody there: %v", err)
	}
	listener, err := net.Listen("unix", socketOf(pid))
	expect.OK(t, err)
	defer func() { _ = listener.Close() }()
	if _, err := Ask(pid, time.Second); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("with another process there: %v", err)
	}
}
