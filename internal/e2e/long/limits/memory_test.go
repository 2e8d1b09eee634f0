package limits

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protodelim"

	"ringnode/checksum"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// Under a cap of 1 GiB the HTTP port takes so many. Each crowd on the other ports asks for more than the cap.
const httpConnections, webHDFSRequests = 512, 64

func (r rig) testMemory(t *testing.T) {
	r.restartUnder(t, "-d 1048576", "-s 1024", "-n 16384")
	blocks, err := r.Blocks(t.Context(), "/first")
	expect.OK(t, err)
	for _, tc := range []struct {
		name string
		run  func(*testing.T, hdfs.ExtendedBlock)
	}{
		{"refusals", r.testRefusals},
		{"large requests that never end", r.testEndlessRequests},
		{"large RPC calls that never end", r.testEndlessCalls},
		{"large packets", r.testLargePackets},
		{"readers that stall", r.testStalledReaders},
		{"HTTP connections", r.testHTTPConnections},
		{"WebHDFS uploads that stall", r.testStalledUploads},
	} {
		t.Run(tc.name, func(t *testing.T) {
			tc.run(t, blocks[0].ExtendedBlock)
			r.wantUnharmed(t) // While the crowd is still there.
		})
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.node.PID()))
	expect.OK(t, err)
	t.Logf("%s", regexp.MustCompile(`VmHWM:.*`).Find(status))
}

func header(b hdfs.ExtendedBlock) *pb.ClientOperationHeaderProto {
	return &pb.ClientOperationHeaderProto{
		BaseHeader: &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(b), Token: wire.EmptyToken()}, ClientName: new("test"),
	}
}

var scheme = checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}

// transfer asks for a write of which the NameNode hears nothing, and so would not order it deleted. It is answered at its end.
func transfer(pool string, id int) *pb.OpWriteBlockProto {
	return &pb.OpWriteBlockProto{
		Header: header(hdfs.ExtendedBlock{Pool: pool, Block: hdfs.Block{ID: int64(id), GenStamp: 1, NumBytes: 1}}),
		Stage:  pb.OpWriteBlockProto_TRANSFER_FINALIZED.Enum(), RequestedChecksum: wire.ChecksumProto(scheme),
		PipelineSize: new(uint32), MinBytesRcvd: new(uint64), MaxBytesRcvd: new(uint64), LatestGenerationStamp: new(uint64),
	}
}

func announcePacket(pool string, id, length int) []byte {
	request := wire.AppendRequest(nil, wire.OpWriteBlock, transfer(pool, id))
	return wire.AppendPacketHeader(request, wire.PacketHeader{DataLen: length}, int(scheme.SumsLen(int64(length))))
}

func announceRequest(length uint64) []byte {
	return binary.AppendUvarint([]byte{0, wire.DataTransferVersion, byte(wire.OpWriteBlock)}, length)
}

func announceCall(length uint32) []byte {
	opening := wire.AppendDelimited(nil, &pb.RpcRequestHeaderProto{CallId: new(int32(-3)), ClientId: []byte{}})
	opening = wire.AppendDelimited(opening, &pb.IpcConnectionContextProto{Protocol: new(rpc.ClientDatanodeProtocol)})
	stream := binary.BigEndian.AppendUint32([]byte("hrpc\x09\x00\x00"), uint32(len(opening)))
	return binary.BigEndian.AppendUint32(append(stream, opening...), length)
}

func (r rig) testRefusals(t *testing.T, b hdfs.ExtendedBlock) {
	wide := transfer(b.Pool, 1)
	wide.Stage = pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE.Enum()
	wide.Targets = slices.Repeat([]*pb.DatanodeInfoProto{{Id: wire.DatanodeIDProto(hdfs.DatanodeID{IP: "127.0.0.1"})}}, 513)
	for _, tc := range []struct {
		address       string
		sent          []byte
		answer, cause string
	}{
		{r.node.Addr, announceRequest(1<<20 + 1), "", "message too large"},
		{r.node.Addr, announcePacket(b.Pool, 1, 2000<<20), "", "WRITE_BLOCK.*message too large"},
		{r.node.Addr, wire.AppendRequest(nil, wire.OpWriteBlock, wide), "", "513 targets, and the limit is 512"},
		{r.node.IPCAddr, announceCall(1<<31 - 1), "the limit is 1048576", ""},
		{r.node.HTTPAddr, []byte("GET /" + strings.Repeat("a", 140<<10)), "431", ""},
	} {
		conn := dial(t, tc.address)
		_, err := conn.Write(tc.sent)
		expect.OK(t, err)
		if answer, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) || !strings.Contains(string(answer), tc.answer) {
			t.Errorf("%.20q: got %q and %v, want %q", tc.sent, answer, err, tc.answer)
		}
		r.awaitLog(t, tc.cause)
	}
}

// sendAllButTheEnd has a crowd send most of a message of 1 MiB. The node hangs up on those that it has no room for.
func sendAllButTheEnd(t *testing.T, address string, announcement []byte) {
	crowd(t, 1200, address, func(_ int, conn *net.TCPConn) error {
		if _, err := (&net.Buffers{announcement, content[:1<<20-1]}).WriteTo(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		return nil
	})
}

func (r rig) testEndlessRequests(t *testing.T, _ hdfs.ExtendedBlock) {
	sendAllButTheEnd(t, r.node.Addr, announceRequest(1<<20))
	r.awaitLog(t, "at its limit of 32 MiB for messages")
}

func (r rig) testEndlessCalls(t *testing.T, _ hdfs.ExtendedBlock) {
	sendAllButTheEnd(t, r.node.IPCAddr, announceCall(1<<20))
	r.awaitLog(t, "at its limit of memory for large RPC requests")
	caller := rpc.NewClient(rpc.ClientOptions{Address: r.node.IPCAddr, Protocol: rpc.ClientDatanodeProtocol, User: "test"})
	defer caller.Close()
	expect.OK(t, caller.Call(t.Context(), "getDatanodeInfo", new(pb.GetDatanodeInfoRequestProto), new(pb.GetDatanodeInfoResponseProto)))
}

// Some writers announce a packet and send none of it. Those who do send theirs are all served, in turn.
func (r rig) testLargePackets(t *testing.T, b hdfs.ExtendedBlock) {
	const length = 9 << 20
	crowd(t, 500, r.node.Addr, func(i int, conn *net.TCPConn) error {
		_, err := conn.Write(announcePacket(b.Pool, 1000+i, 15<<20))
		return err
	})
	sums := make([]byte, scheme.SumsLen(length))
	scheme.Sum(sums, content[:length])
	last := wire.AppendPacketHeader(nil, wire.PacketHeader{Offset: length, Seqno: 1, Last: true}, 0)
	crowd(t, 70, r.node.Addr, func(i int, conn *net.TCPConn) error {
		_, err := (&net.Buffers{announcePacket(b.Pool, 2000+i, length), sums, content[:length], last}).WriteTo(conn)
		var reply pb.BlockOpResponseProto
		if err = errors.Join(err, protodelim.UnmarshalFrom(bufio.NewReader(conn), &reply)); err == nil && reply.GetStatus() != pb.Status_SUCCESS {
			err = fmt.Errorf("writer %d got %v", i, &reply)
		}
		return err
	})
}

func (r rig) testStalledReaders(t *testing.T, b hdfs.ExtendedBlock) {
	request := wire.AppendRequest(nil, wire.OpReadBlock, &pb.OpReadBlockProto{Header: header(b), Offset: new(uint64), Len: new(uint64(b.NumBytes))})
	crowd(t, 600, r.node.Addr, func(_ int, conn *net.TCPConn) error {
		_, err := conn.Write(request)
		if err = errors.Join(err, conn.SetReadBuffer(128<<10)); err == nil {
			_, err = io.CopyN(io.Discard, conn, 1<<20) // By when its packets would have grown to the largest.
		}
		return err
	})
}

func (r rig) testHTTPConnections(t *testing.T, _ hdfs.ExtendedBlock) {
	for range httpConnections {
		dial(t, r.node.HTTPAddr)
	}
	if answer, err := io.ReadAll(dial(t, r.node.HTTPAddr)); !strings.HasPrefix(string(answer), "HTTP/1.1 503") {
		t.Errorf("one more got %q and %v", answer, err)
	}
}

func (r rig) testStalledUploads(t *testing.T, _ hdfs.ExtendedBlock) {
	r.awaitHTTP(t)
	upload := func(i int) *http.Response {
		conn := dial(t, r.node.HTTPAddr)
		fmt.Fprintf(conn, "PUT /webhdfs/v1/upload%d?op=CREATE&user.name=%s&namenoderpcaddress=%s HTTP/1.1\r\n"+
			"Host: node\r\nContent-Length: 100000000\r\nExpect: 100-continue\r\n\r\n", i, r.client.User(), r.NameNode.Addr)
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if expect.OK(t, err); response.StatusCode == http.StatusContinue {
			_, err = conn.Write(content[:3<<20])
			expect.OK(t, err)
		}
		return response
	}
	for i := range webHDFSRequests + 1 {
		response, want := upload(i), http.StatusContinue
		if i == webHDFSRequests {
			want = http.StatusServiceUnavailable
		}
		body, err := io.ReadAll(response.Body)
		if expect.OK(t, errors.Join(err, response.Body.Close())); response.StatusCode != want {
			t.Fatalf("upload %d got %s: %s", i, response.Status, body)
		}
	}
	r.awaitHTTP(t)
}
