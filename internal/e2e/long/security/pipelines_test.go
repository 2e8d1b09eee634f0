package security

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/kerberos"
	"ringnode/internal/rpc"
	"ringnode/internal/sasl"
	"ringnode/internal/wire/pb"
)

// TestProtection runs the life of a file on two ringnodes and a Java DataNode, at each level of RPC and data transfer.
func TestProtection(t *testing.T) {
	for _, level := range []struct {
		name string
		conf cluster.Conf
		more func(*rig, *testing.T)
	}{
		{"authentication", accessConf, func(r *rig, t *testing.T) {
			t.Run("IPC port", r.guardIPCPort)
			t.Run("HTTPS", r.serveHTTPS)
			t.Run("refused starts", r.refuseStarts)
			t.Run("privileged ports", r.usePrivilegedPorts)
		}},
		{"integrity", nil, func(r *rig, t *testing.T) {
			t.Run("no downgrade", r.refuseWeakerNameNode)
		}},
		{"privacy", cluster.Conf{"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding"}, func(r *rig, t *testing.T) {
			t.Run("colinmarc", r.useGoClient)
			t.Run("hdfs-native", r.useRustClient)
		}},
	} {
		t.Run(level.name, func(t *testing.T) {
			r := startRig(t, cluster.Kerberos{Protection: level.name}, level.conf)
			r.addNodes(t, cluster.Ringnode, cluster.Java, cluster.Ringnode)
			first, java, last := r.Node(0), r.Node(1), r.Node(2)

			t.Run("balancer", func(t *testing.T) { r.balance(t, first, java, last) }) // While the nodes are empty.
			t.Run("write, read and append", func(t *testing.T) {
				r.writeThrough(t, first, java, last)
				r.writeThrough(t, java, last, first)
			})
			t.Run("lease recovery led by ringnode", func(t *testing.T) { r.recoverLease(t, first, java, last) })
			t.Run("lease recovery led by Java", func(t *testing.T) { r.recoverLease(t, java, first, last) })
			t.Run("re-replication", func(t *testing.T) { r.replicateFrom(t, first, java) })
			t.Run("dfsadmin", func(t *testing.T) {
				expect.OK(t, contains(r.do(t, "dfsadmin", "-getVolumeReport", first.IPCAddr), first.Volumes[0]))
			})
			t.Run("a long call", func(t *testing.T) { r.makeLongCall(t, level.name) })
			level.more(r, t)
		})
	}
}

// makeLongCall sends the NameNode as much as a large node's block report, which is wrapped in many pieces.
func (r *rig) makeLongCall(t *testing.T, protection string) {
	realms, configErr := kerberos.LoadConfig(r.KDC.ConfPath)
	qop, qopErr := sasl.ParseQOP(protection)
	expect.OK(t, errors.Join(configErr, qopErr))
	login, err := kerberos.LogIn(t.Context(), kerberos.Options{
		Config: realms, Principal: kerberos.Principal{Name: "dn", Host: "localhost"}, Keytab: r.KDC.Keytab(cluster.DataNodePrincipal),
	})
	expect.OK(t, err)
	defer login.Close()
	client := rpc.NewClient(rpc.ClientOptions{Address: r.NameNode.Addr, Protocol: rpc.DatanodeProtocol, CallTimeout: waitLimit, Kerberos: &rpc.ClientKerberos{
		Login: login, Server: kerberos.Expected{Principal: kerberos.Principal{Name: "nn", Host: "_HOST"}}, QOPs: []sasl.QOP{qop},
	}})
	defer client.Close()
	request, reply := new(pb.VersionRequestProto), new(pb.VersionResponseProto)
	request.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 1000, protowire.BytesType), make([]byte, 8<<20)))
	expect.OK(t, client.Call(t.Context(), "versionRequest", request, reply))
	expect.OK(t, contains(reply.GetInfo().GetBlockPoolID(), "BP-"))
}

// writeThrough also asks each node how much of the open file may be read, which takes a token on the IPC port.
func (r *rig) writeThrough(t *testing.T, pipeline ...*cluster.Node) {
	const tail = 70_001
	f := r.begin(t, 2*blockSize+tail, pipeline...)
	for _, node := range pipeline {
		if got := r.do(t, "visibleLength", f.path, node.Addr); got != strconv.Itoa(tail) {
			t.Errorf("%v shows %s bytes of the last block, want %d", node, got, tail)
		}
	}
	r.do(t, "close", f.path)
	r.verify(t, f, pipeline...)
	r.extend(t, f, 100_000, pipeline...)
}

// recoverLease takes a file from its writer. The NameNode has the node that it heard from last lead the recovery, so the
// peers are held still until it has picked. A peer that refused the primary's calls would be left with a stale replica.
func (r *rig) recoverLease(t *testing.T, primary *cluster.Node, peers ...*cluster.Node) {
	pipeline := append([]*cluster.Node{primary}, peers...)
	f := r.begin(t, 70_001, pipeline...)
	blocks, err := r.Blocks(t.Context(), f.path)
	expect.OK(t, err)
	func() {
		for _, peer := range peers {
			expect.OK(t, peer.Freeze())
			defer func() { expect.OK(t, peer.Thaw()) }()
		}
		r.eventually(t, "the primary to be heard from last", func() error {
			live := clustertest.LiveNodes(t, r.Cluster)
			if slices.ContainsFunc(peers, func(peer *cluster.Node) bool { return live[peer.Addr].LastContact <= live[primary.Addr].LastContact }) {
				return fmt.Errorf("%+v", live)
			}
			return nil
		})
		r.do(t, "recoverLease", f.path)
	}()
	r.eventually(t, "the file to close", func() error { return contains(r.do(t, "isClosed", f.path), "true") })

	for _, node := range pipeline {
		if led := strings.Contains(node.Log(), "calls recoverBlock("+blocks[0].String()); node.Make() == cluster.Java && led != (node == primary) {
			t.Errorf("%v should have led; the Java DataNode did: %t", primary, led)
		}
	}
	commit := r.NameNode.Log()
	commit, _, _ = strings.Cut(commit[max(0, strings.LastIndex(commit, "commitBlockSynchronization(oldBlock="+blocks[0].String())):], "\n")
	for _, node := range pipeline {
		expect.OK(t, contains(commit, node.Addr))
	}
	r.verify(t, f, pipeline...)
}

// replicateFrom has each source copy a file to all the other nodes, with tokens that it signs itself.
func (r *rig) replicateFrom(t *testing.T, sources ...*cluster.Node) {
	var written []*file
	for _, source := range sources {
		f := r.put(t, blockSize+777, source)
		r.do(t, "setReplication", f.path, strconv.Itoa(len(r.Nodes())))
		written = append(written, f)
	}
	for _, f := range written {
		r.verify(t, f, r.Nodes()...)
	}
}

// balance fills the first of some empty nodes, and has the balancer move blocks from each to the next.
func (r *rig) balance(t *testing.T, nodes ...*cluster.Node) {
	f := r.put(t, 32*blockSize-777, nodes[0])
	for i, target := range nodes[1:] {
		source, held := nodes[i], r.blocksOn(t, f, nodes[i])
		r.eventually(t, "the NameNode to see the used space", func() error {
			if live := clustertest.LiveNodes(t, r.Cluster); live[source.Addr].Used < int64(held-1)*blockSize {
				return fmt.Errorf("%+v", live)
			}
			return nil
		})
		r.do(t, "balancer", "-threshold", "2", "-include", source.Addr+","+target.Addr)
		if r.blocksOn(t, f, target) == 0 {
			t.Fatalf("no block moved from %v to %v", source, target)
		}
	}
}

// blocksOn waits until each block of a file is right and in one place, and counts those on a node.
func (r *rig) blocksOn(t *testing.T, f *file, node *cluster.Node) (count int) {
	t.Helper()
	r.eventually(t, "one replica of each block", func() error {
		blocks, err := r.stored(t, f)
		count = 0
		for _, block := range blocks {
			if len(block.Nodes) != 1 {
				return fmt.Errorf("%v is on %v", block.Block, block.Nodes)
			}
			if block.Nodes[0] == node {
				count++
			}
		}
		return err
	})
	return count
}
