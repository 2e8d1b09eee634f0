package dataplane

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestDomainSocketServesOrdinaryOps(t *testing.T) {
	n, mirror, data := startLocalNode(t), startNode(t), randomBytes(3<<20+7)
	w := newClient(t, n.connectLocally())
	w.request(wire.OpWriteBlock, createRequest(block(1), crc32c, mirror.id))
	w.wantReply(pb.Status_SUCCESS)
	w.stream(data, 0, 2)
	n.wantReplica(block(1), hdfs.Finalized, crc32c, data)

	r := newClient(t, n.connectLocally())
	for _, length := range []int{10, len(data) - 1000, 10, 10} {
		r.wantRead(readRequest(block(1), 1000, length), data)
	}
	r.request(wire.OpCopyBlock, &pb.OpCopyBlockProto{Header: header(block(1)).BaseHeader})
	if _, got := r.readStream(); len(got) != len(data) {
		t.Errorf("copied %d bytes of %d", len(got), len(data))
	}
}

func TestDomainSocketIsOpenToAllAndOutlivesARestart(t *testing.T) {
	n := startLocalNode(t, func(s *settings) { s.DomainSocketPath = strings.TrimSuffix(s.DomainSocketPath, "._PORT") })
	writeBlock(t, block(1), crc32c, randomBytes(10), n)
	segment := n.newSegment()
	closeAll(t, n.dialLocally().borrow(filesRequest(block(1), segment.allocate(0)))...)
	n.stop(false)
	if segment.wantClosed(); segment.word(0) != 0 {
		t.Error("a slot outlived its DataNode")
	}
	n.run()
	closeAll(t, n.dialLocally().borrow(filesRequest(block(1), nil))...)
	info, err := os.Stat(n.socketPath())
	if expect.OK(t, err); info.Mode().Perm() != 0o666 {
		t.Errorf("the socket's mode is %v", info.Mode())
	}
}

func TestBadSocketPathIsNamed(t *testing.T) {
	dir := privateDir(t)
	expect.OK(t, os.MkdirAll(dir+"/open/private", 0o700))
	expect.OK(t, os.Chmod(dir+"/open", 0o777|os.ModeSticky))
	expect.OK(t, os.WriteFile(dir+"/file", nil, 0o600))
	options := startNode(t).Options
	for path, want := range map[string]string{
		"/open/private/dn":             "the directory " + dir + "/open (mode 1777",
		"/missing/dn":                  "the directory " + dir + "/missing: no such file",
		"/file":                        "is not a socket",
		"/dn/":                         "slash",
		"/" + strings.Repeat("n", 100): "a socket's can have 107",
	} {
		options.DomainSocketPath = dir + path
		if _, err := Start(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q in it", path, err, want)
		}
	}
}

func TestWhoMayOwnTheSocketsDirectories(t *testing.T) {
	const user = 1000
	for _, tc := range []struct {
		mode, uid, gid uint32
		flaw           string
	}{
		{0o755, 0, 0, ""},
		{0o755, user, 50, ""},
		{0o775, user, 0, ""},
		{0o775, user, 50, "group-writable"},
		{0o757, 0, 0, "world-writable"},
		{0o755, 1001, 0, "owned"},
		{0o555, 1001, 0, "owned"},
	} {
		got := directoryFlaw(&unix.Stat_t{Mode: tc.mode, Uid: tc.uid, Gid: tc.gid}, user)
		if !strings.Contains(got, tc.flaw) || (got == "") != (tc.flaw == "") {
			t.Errorf("%+v: got %q", tc, got)
		}
	}
}
