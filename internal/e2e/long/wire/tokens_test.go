package wire

import (
	"bufio"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"ringnode/checksum"
	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// The NameNode and the Java DataNode sign in the legacy form here, and in the other in TestEncryption.
func TestTokens(t *testing.T) {
	r := startRig(t, cluster.Options{
		Conf:  cluster.Conf{keyTokens: "true"},
		Nodes: []cluster.NodeOptions{{Make: cluster.Java}, {}, {Conf: cluster.Conf{keyProtobuf: "true", keyTokens: "false"}}},
	})
	t.Run("legacy", func(t *testing.T) { r.exchange(t, "/legacy", r.Node(0), r.Node(1)) })
	t.Run("protobuf, and turned on by the NameNode alone", func(t *testing.T) { r.exchange(t, "/protobuf", r.Node(0), r.Node(2)) })
	r.wantNoRefusals(t)
	t.Run("both makes refuse alike", r.refuseAlike)
}

func (r rig) refuseAlike(t *testing.T) {
	r.do(t, "write", "/guarded", fileLen, r.Node(0), r.Node(1), r.Node(2))
	blocks, err := r.Blocks(t.Context(), "/guarded")
	expect.OK(t, err)
	raw, err := hex.DecodeString(r.do(t, "blockKeys"))
	expect.OK(t, err)
	keys, block := new(pb.ExportedBlockKeysProto), blocks[0].ExtendedBlock
	expect.OK(t, proto.Unmarshal(raw, keys))

	header := &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(block)}
	for _, request := range requestsWith(header) {
		for _, protobuf := range []bool{false, true} {
			for flaw, spoiled := range tokentest.Spoiled(t, keys, protobuf, token.Access{Block: block, Mode: request.mode}) {
				header.Token = spoiled.Proto()
				for _, node := range r.Nodes() {
					wantLink := map[token.Mode]string{token.Write: node.Addr}[request.mode]
					reply, err := lastWord(t, node, wire.AppendRequest(nil, request.op, request.message))
					if err != nil || reply.GetStatus() != pb.Status_ERROR_ACCESS_TOKEN || reply.GetFirstBadLink() != wantLink {
						t.Errorf("%v answers %v, with a token %s (protobuf: %t): {%v}, %v", node.Make(), request.op, flaw, protobuf, reply, err)
					}
				}
			}
		}
	}
	r.wantServed(t, "/guarded", fileLen, r.Nodes()...)
}

type request struct {
	op      wire.Op
	mode    token.Mode
	message proto.Message
}

func requestsWith(header *pb.BaseHeaderProto) []request {
	clients, zero := &pb.ClientOperationHeaderProto{BaseHeader: header, ClientName: new("test")}, new(uint64)
	nowhere := &pb.DatanodeInfoProto{Id: &pb.DatanodeIDProto{
		IpAddr: new("127.0.0.1"), HostName: new("localhost"), DatanodeUuid: new("none"), XferPort: new(uint32), InfoPort: new(uint32), IpcPort: new(uint32),
	}}
	return []request{
		{wire.OpReadBlock, token.Read, &pb.OpReadBlockProto{Header: clients, Offset: zero, Len: new(uint64(1))}},
		{wire.OpWriteBlock, token.Write, &pb.OpWriteBlockProto{
			Header: clients, Stage: pb.OpWriteBlockProto_PIPELINE_SETUP_APPEND.Enum(), PipelineSize: new(uint32),
			MinBytesRcvd: new(uint64(fileLen)), MaxBytesRcvd: new(uint64(fileLen)), LatestGenerationStamp: new(uint64(1 << 20)),
			RequestedChecksum: wire.ChecksumProto(checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}),
		}},
		{wire.OpTransferBlock, token.Copy, &pb.OpTransferBlockProto{Header: clients}},
		{wire.OpCopyBlock, token.Copy, &pb.OpCopyBlockProto{Header: header}},
		{wire.OpReplaceBlock, token.Replace, &pb.OpReplaceBlockProto{Header: header, DelHint: new(""), Source: nowhere}},
		{wire.OpBlockChecksum, token.Read, &pb.OpBlockChecksumProto{Header: header}},
		{wire.OpBlockGroupChecksum, token.Read, &pb.OpBlockGroupChecksumProto{
			Header: header, Datanodes: new(pb.DatanodeInfosProto), EcPolicy: &pb.ErasureCodingPolicyProto{Id: new(uint32(1))}, RequestedNumBytes: zero,
		}},
		{wire.OpRequestShortCircuitFDs, token.Read, &pb.OpRequestShortCircuitAccessProto{Header: header, MaxVersion: new(uint32(1))}},
	}
}

// lastWord gives a node's reply to a request, after which the node must close the connection.
func lastWord(t *testing.T, node *cluster.Node, request []byte) (*pb.BlockOpResponseProto, error) {
	conn, err := net.Dial("tcp", node.Addr)
	expect.OK(t, err)
	defer func() { expect.OK(t, conn.Close()) }()
	expect.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = conn.Write(request)
	expect.OK(t, err)
	in, reply := bufio.NewReader(conn), new(pb.BlockOpResponseProto)
	if err := protodelim.UnmarshalFrom(in, reply); err != nil {
		return nil, err
	}
	if _, err := in.ReadByte(); !errors.Is(err, io.EOF) {
		return reply, errors.Join(errors.New("the connection did not end"), err)
	}
	return reply, nil
}

// HDFS-17383. The target never hears from the standby, as if it were slow to register there again.
func TestReplicationSignsWithTheActiveNameNodesKey(t *testing.T) {
	r := startRig(t, cluster.Options{
		Nameservices: []cluster.Nameservice{{ID: "pair", NameNodes: 2}},
		Conf:         cluster.Conf{keyTokens: "true"},
		Nodes:        cluster.Nodes(cluster.Ringnode),
	})
	ctx, source, active, standby := t.Context(), r.Node(0), r.NameNodes[0], r.NameNodes[1]
	awaitReplicas := func(nn *cluster.NameNode, node *cluster.Node, want int) {
		eventually(t, r.Cluster, "a NameNode to count a node's replicas", func() error {
			holdings, err := nn.Holdings(ctx, node)
			if err == nil && (holdings.Storages == 0 || holdings.Replicas != want) {
				err = errors.New("not yet")
			}
			return err
		})
	}
	expect.OK(t, standby.Kill())
	expect.OK(t, standby.Launch())
	target, err := r.NewNode(cluster.NodeOptions{Conf: cluster.Conf{"dfs.ha.namenodes.pair": active.ID}})
	expect.OK(t, err)
	expect.OK(t, target.Launch(cluster.Ringnode))
	r.do(t, "write", "/file", fileLen, source)
	awaitReplicas(active, target, 0)
	awaitReplicas(standby, source, 1)

	r.do(t, "replicate", "/file", 2)
	awaitReplicas(active, target, 1)
	r.wantServed(t, "/file", fileLen, target)

	expect.OK(t, standby.TakeOver(ctx, active))
	r.wantServed(t, "/file", fileLen, source)
	r.wantNoRefusals(t)
}
