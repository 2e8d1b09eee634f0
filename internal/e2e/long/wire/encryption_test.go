package wire

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"
	"testing"

	gohdfs "github.com/colinmarc/hdfs/v2"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

const (
	keyCipher = "dfs.encrypt.data.transfer.algorithm"
	keySuite  = "dfs.encrypt.data.transfer.cipher.suites"
	keyBits   = "dfs.encrypt.data.transfer.cipher.key.bitlength"

	aes = "AES/CTR/NoPadding"
)

type cipher struct {
	name string
	conf cluster.Conf // Of a ringnode, and of the client that uses it.
}

func ciphers() []cipher {
	all := []cipher{
		{"3des", nil},
		{"rc4", cluster.Conf{keyCipher: "rc4"}},
		{"aes128", cluster.Conf{keySuite: aes}},
		{"aes192", cluster.Conf{keySuite: aes, keyBits: "192", keyCipher: "rc4"}},
		{"aes256", cluster.Conf{keySuite: aes, keyBits: "256", keyCipher: "3des"}},
	}
	if !strings.HasPrefix(hadoop.Version(), "3.3.") { // It has no SM4.
		all = append(all, cipher{"sm4", cluster.Conf{keySuite: "SM4/CTR/NoPadding"}})
	}
	return all
}

// One Java DataNode meets a ringnode for each cipher, while the NameNode changes its key every five seconds.
func TestEncryption(t *testing.T) {
	nodes := []cluster.NodeOptions{{Make: cluster.Java, Conf: cluster.Conf{keySuite: aes}}}
	for _, c := range ciphers() {
		nodes = append(nodes, cluster.NodeOptions{Conf: c.conf})
	}
	r := startRig(t, cluster.Options{Nodes: nodes, Conf: cluster.Conf{
		keyTokens: "true", keyProtobuf: "true", "dfs.encrypt.data.transfer": "true",
		"dfs.block.access.key.update.interval": "0",
		"hadoop.security.crypto.jce.provider":  "BC", // The JDK has no SM4.
	}})
	rotations := func() int { return strings.Count(r.NameNode.Log(), "Updating block keys") }
	atStart, java := rotations(), r.Node(0)
	for i, c := range ciphers() {
		t.Run(c.name, func(t *testing.T) {
			step := []any{"configure"}
			for key, value := range c.conf {
				step = append(step, key+"="+value)
			}
			r.do(t, step...)
			r.exchange(t, "/"+c.name, r.Node(i+1), java)
		})
	}
	t.Run("colinmarc's client", r.serveGoClient)

	// HDFS-17899. A node learns the next key in advance, so the second rotation is the first that needs an update.
	eventually(t, r.Cluster, "three rotations", func() error {
		if n := rotations() - atStart; n < 3 {
			return fmt.Errorf("%d so far", n)
		}
		return nil
	})
	r.do(t, "configure", keySuite+"="+aes)
	t.Run("after rotations", func(t *testing.T) { r.exchange(t, "/rotated", r.Node(3), java) })
	t.Run("a rebuild", r.rebuild)
	r.wantNoRefusals(t)

	t.Run("a client with an unknown key fetches another", func(t *testing.T) {
		r.do(t, "spoilKey")
		r.do(t, "write", "/refetched", fileLen, r.Node(3), java)
		if got := r.do(t, "keysFetched"); got != "2" {
			t.Errorf("it fetched %s keys, want 2", got)
		}
	})
}

// serveGoClient meets the one client that has RC4 and no 3DES.
func (r rig) serveGoClient(t *testing.T) {
	self, err := user.Current()
	expect.OK(t, err)
	client, err := gohdfs.NewClient(gohdfs.ClientOptions{Addresses: []string{r.NameNode.Addr}, User: self.Username})
	expect.OK(t, err)
	defer func() { expect.OK(t, client.Close()) }()
	for i, node := range r.Nodes()[1:] {
		path := fmt.Sprint("/go", i)
		r.do(t, "write", path, 251_000, node)
		w, err := client.Append(path)
		expect.OK(t, err)
		half, err := client.ReadFile(path)
		expect.OK(t, err)
		_, err = w.Write(half)
		expect.OK(t, err)
		eventually(t, r.Cluster, path+" to close", func() error { // It asks only once whether the replica has been reported.
			if err = w.Close(); errors.Is(err, gohdfs.ErrReplicating) {
				return err
			}
			return nil
		})
		expect.OK(t, err)
		whole, err := client.ReadFile(path)
		if expect.OK(t, err); !bytes.Equal(whole, slices.Concat(half, half)) {
			t.Errorf("%v serves %d bytes, or the wrong ones", node, len(whole))
		}
		r.wantServed(t, path, 2*251_000, node)
	}
}

// rebuild has a ringnode make a lost unit from those on a Java DataNode and another ringnode.
func (r rig) rebuild(t *testing.T) {
	const path, length = "/striped/file", 2<<20 + 12345
	loser := r.Node(4)
	r.do(t, "stripe", "/striped", "XOR-2-1-1024k")
	r.do(t, "write", path, length, loser, r.Node(0), r.Node(3))
	expect.OK(t, r.WaitReplication(t.Context(), path, 3))
	sum := r.do(t, "checksum", path)
	blocks, err := r.Blocks(t.Context(), path)
	expect.OK(t, err)
	unit := blocks[0].ID + int64(slices.IndexFunc([]int64{0, 1, 2}, func(index int64) bool {
		_, _, err := loser.ReplicaFiles(blocks[0].ID + index)
		return err == nil
	}))
	data, meta, err := loser.ReplicaFiles(unit)
	expect.OK(t, err)
	want, err := os.ReadFile(data)
	expect.OK(t, err)

	expect.OK(t, loser.Stop())
	expect.OK(t, errors.Join(os.Remove(data), os.Remove(meta)))
	expect.OK(t, loser.Start(t.Context(), cluster.Ringnode))
	eventually(t, r.Cluster, "the unit to be rebuilt", func() error {
		for _, node := range r.Nodes() {
			data, _, _ := node.ReplicaFiles(unit)
			if got, _ := os.ReadFile(data); bytes.Equal(got, want) {
				return nil
			}
		}
		return errors.New("no node has it")
	})
	expect.OK(t, r.WaitReplication(t.Context(), path, 3))
	if got := r.do(t, "checksum", path); got != sum {
		t.Errorf("the checksum was %s, and is %s", sum, got)
	}
}
