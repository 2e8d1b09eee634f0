package dataplane

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/sys/unix"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// privateDir is a temporary directory by a short path that avoids /tmp, which no socket may be under.
func privateDir(t *testing.T) string {
	dir, err := os.Open(t.TempDir())
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, dir.Close()) })
	expect.OK(t, dir.Chmod(0o700))
	return fmt.Sprint("/proc/self/fd/", dir.Fd())
}

func startLocalNode(t *testing.T, changes ...func(*settings)) *node {
	t.Helper()
	path := privateDir(t) + "/dn._PORT"
	return startNode(t, append([]func(*settings){func(s *settings) {
		s.DomainSocketPath, s.ShortCircuit, s.SharedMemory, s.lockedMemory = path, true, true, 4<<20
	}}, changes...)...)
}

func (n *node) socketPath() string {
	return strings.Replace(n.DomainSocketPath, "_PORT", strconv.Itoa(n.id.XferPort), 1)
}

func (n *node) connectLocally() net.Conn {
	n.t.Helper()
	conn, err := net.Dial("unix", n.socketPath())
	expect.OK(n.t, err)
	return conn
}

// dialLocally gives a client that never reads ahead, which would lose descriptors.
func (n *node) dialLocally() *client {
	n.t.Helper()
	c := newClient(n.t, n.connectLocally())
	c.in = bufio.NewReader(iotest.OneByteReader(c.Conn))
	return c
}

// receiveFiles takes the byte that carries descriptors. The caller closes them.
func (c *client) receiveFiles(count int) (carrier byte, files []*os.File) {
	c.t.Helper()
	one, control := make([]byte, 1), make([]byte, 256)
	_, n, _, _, err := c.Conn.(*net.UnixConn).ReadMsgUnix(one, control)
	expect.OK(c.t, err)
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if expect.OK(c.t, err); len(messages) != 1 {
		c.t.Fatalf("%d control messages came with the byte", len(messages))
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if expect.OK(c.t, err); len(fds) != count {
		c.t.Fatalf("got %d descriptors, want %d", len(fds), count)
	}
	for _, fd := range fds {
		files = append(files, os.NewFile(uintptr(fd), "passed"))
	}
	return one[0], files
}

func closeAll(t *testing.T, files ...*os.File) {
	for _, f := range files {
		expect.OK(t, f.Close())
	}
}

func filesRequest(b hdfs.Block, slot *pb.ShortCircuitShmSlotProto) *pb.OpRequestShortCircuitAccessProto {
	return &pb.OpRequestShortCircuitAccessProto{
		Header: header(b).BaseHeader, MaxVersion: new(uint32(1)), SlotId: slot, SupportsReceiptVerification: new(true),
	}
}

// borrow gets a replica's block file and meta file. The caller closes them.
func (c *client) borrow(request *pb.OpRequestShortCircuitAccessProto) []*os.File {
	c.t.Helper()
	c.request(wire.OpRequestShortCircuitFDs, request)
	reply := c.wantReply(pb.Status_SUCCESS)
	carrier, files := c.receiveFiles(2)
	if reply.GetShortCircuitAccessVersion() != 1 || (carrier == 1) != request.GetSupportsReceiptVerification() {
		c.t.Fatalf("reply {%v}, and then the byte %d", reply, carrier)
	}
	if carrier == 1 {
		c.sendBytes([]byte{0})
	}
	return files
}

func (c *client) wantRelease(slot *pb.ShortCircuitShmSlotProto, status pb.Status) {
	c.t.Helper()
	c.request(wire.OpReleaseShortCircuitFDs, &pb.ReleaseShortCircuitAccessRequestProto{SlotId: slot})
	var reply pb.ReleaseShortCircuitAccessResponseProto
	if c.receive(&reply); reply.GetStatus() != status {
		c.t.Fatalf("reply {%v}, want %v", &reply, status)
	}
}

var segmentRequest = &pb.ShortCircuitShmRequestProto{ClientName: new("test")}

func (c *client) wantSegmentReply(status pb.Status) *pb.ShortCircuitShmIdProto {
	c.t.Helper()
	var reply pb.ShortCircuitShmResponseProto
	if c.receive(&reply); reply.GetStatus() != status {
		c.t.Fatalf("reply {%v}, want %v", &reply, status)
	}
	return reply.Id
}

// clientSegment is shared memory from the client's side, and the connection that keeps it.
type clientSegment struct {
	*client
	id   *pb.ShortCircuitShmIdProto
	file *os.File
}

func (c *client) receiveSegment() clientSegment {
	c.t.Helper()
	id := c.wantSegmentReply(pb.Status_SUCCESS)
	_, files := c.receiveFiles(1)
	return clientSegment{c, id, files[0]}
}

func (n *node) newSegment() clientSegment {
	n.t.Helper()
	c := n.dialLocally()
	c.request(wire.OpRequestShortCircuitShm, segmentRequest)
	s := c.receiveSegment()
	n.t.Cleanup(func() { closeAll(n.t, s.file) })
	return s
}

const slotValid uint64 = 1 << 63

func (s clientSegment) slot(index int32) *pb.ShortCircuitShmSlotProto {
	return &pb.ShortCircuitShmSlotProto{ShmId: s.id, SlotIdx: &index}
}

// allocate marks a slot as valid.
func (s clientSegment) allocate(index int32) *pb.ShortCircuitShmSlotProto {
	_, err := s.file.WriteAt(binary.NativeEndian.AppendUint64(nil, slotValid), int64(index)*64)
	expect.OK(s.t, err)
	return s.slot(index)
}

func (s clientSegment) word(index int32) uint64 {
	var word [8]byte
	_, err := s.file.ReadAt(word[:], int64(index)*64)
	expect.OK(s.t, err)
	return binary.NativeEndian.Uint64(word[:])
}
