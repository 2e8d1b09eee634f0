package client

import (
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var (
	testScheme  = checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	testContent = func() []byte {
		content := make([]byte, 300_000)
		_, _ = rand.NewChaCha8([32]byte{}).Read(content)
		return content
	}()
)

// dataClient has no NameNode.
func dataClient() *Client {
	return &Client{options: Options{Timeout: time.Minute}, name: "test", defaults: Defaults{Checksum: testScheme}}
}

// fakeDataNode serves each connection with a function, for the faults that a real one will not produce on demand.
func fakeDataNode(t *testing.T, serve func(*conn)) Location {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() {
				c := &conn{socket: socket, timeout: time.Minute, buffer: make([]byte, 1<<20), unwatch: func() bool { return true }}
				defer c.close()
				serve(c)
			})
		}
	})
	t.Cleanup(func() {
		expect.OK(t, listener.Close())
		serving.Wait()
	})
	return locationOf(listener.Addr().String())
}

func locationOf(address string) Location {
	parsed := netip.MustParseAddrPort(address)
	node := hdfs.DatanodeID{IP: parsed.Addr().String(), XferPort: int(parsed.Port()), UUID: address}
	return Location{Node: node, address: address, info: &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(node)}, storageType: pb.StorageTypeProto_DISK}
}

func (c *conn) request() ([]byte, error) {
	for {
		_, message, size, err := wire.SplitRequest(c.unread, maxMessageSize)
		if err == nil {
			c.unread = c.unread[size:]
			return message, nil
		}
		if err := c.fill(size, err); err != nil {
			return nil, err
		}
	}
}

// serveReads answers reads of testContent without allocating. Each answer goes through send.
func serveReads(send func(c *conn, answer []byte) error) func(*conn) {
	return serveReplicas(func(id int64) []byte { return testContent[id:] }, send)
}

func serveReplicas(replica func(id int64) []byte, send func(c *conn, answer []byte) error) func(*conn) {
	return func(c *conn) {
		var request wire.ReadRequest
		answer, sums := make([]byte, 0, 1<<20), make([]byte, 512)
		for {
			if message, err := c.request(); err != nil || request.Parse(message) != nil {
				return
			}
			offset, end := request.Offset&^511, min((request.Offset+request.Length+511)&^511, request.Block.NumBytes)
			answer = wire.AppendReadReply(answer[:0], testScheme, offset)
			for last := false; !last; {
				data := replica(request.Block.ID)[offset:min(offset+64<<10, end)]
				last, sums = len(data) == 0, sums[:testScheme.SumsLen(int64(len(data)))]
				testScheme.Sum(sums, data)
				answer = wire.AppendPacketHeader(answer, wire.PacketHeader{Offset: offset, DataLen: len(data), Last: last}, len(sums))
				answer, offset = append(append(answer, sums...), data...), offset+int64(len(data))
			}
			if send(c, answer) != nil {
				return
			}
			if _, err := c.message(); err != nil {
				return
			}
		}
	}
}

// testFile is testContent in two blocks, whose ids are their offsets.
func testFile(at ...Location) *File {
	file := &File{Path: "/file", Size: int64(len(testContent))}
	for _, b := range []hdfs.Block{{ID: 0, NumBytes: 200_192}, {ID: 200_192, NumBytes: file.Size - 200_192}} {
		file.Blocks = append(file.Blocks, Block{ExtendedBlock: hdfs.ExtendedBlock{Pool: "BP-1", Block: b}, Offset: b.ID, Locations: at})
	}
	return file
}

func readRange(r *Reader, file *File, offset, length int64) ([]byte, error) {
	r.Reset(file, offset, length)
	return io.ReadAll(r)
}
