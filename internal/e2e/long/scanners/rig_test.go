package scanners

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os/user"
	"testing"

	gohdfs "github.com/colinmarc/hdfs/v2"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

var eventually = clustertest.Eventually

type rig struct {
	*cluster.Cluster
	client *gohdfs.Client
}

func start(t *testing.T, options cluster.Options) rig {
	c := clustertest.Start(t, options)
	self, err := user.Current()
	expect.OK(t, err)
	client, err := gohdfs.NewClient(gohdfs.ClientOptions{Addresses: []string{c.NameNode.Addr}, User: self.Username})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, client.Close()) })
	return rig{c, client}
}

func content(length int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), length) }

// put writes a file, and waits for all its replicas.
func (r rig) put(t *testing.T, path string, replicas int, blockLen, length int64) []cluster.LocatedBlock {
	t.Helper()
	w, err := r.client.CreateFile(path, replicas, blockLen, 0o644)
	expect.OK(t, err)
	_, err = io.Copy(w, content(length))
	expect.OK(t, err)
	eventually(t, r.Cluster, path+" to close", func() error {
		if err = w.Close(); errors.Is(err, gohdfs.ErrReplicating) {
			return err
		}
		return nil
	})
	expect.OK(t, err)
	expect.OK(t, r.WaitReplication(t.Context(), path, replicas))
	blocks, err := r.Blocks(t.Context(), path)
	expect.OK(t, err)
	return blocks
}

func (r rig) wantContent(t *testing.T, path string, length int64) {
	t.Helper()
	got, err := r.client.ReadFile(path)
	expect.OK(t, err)
	if want, _ := io.ReadAll(content(length)); !bytes.Equal(got, want) {
		t.Errorf("%s reads back as %d other bytes", path, len(got))
	}
}

// remove deletes a file, and waits until the nodes hold nothing.
func (r rig) remove(t *testing.T, path string) {
	t.Helper()
	expect.OK(t, r.client.Remove(path))
	expect.OK(t, r.WaitState(t.Context(), "the replicas to go", func(s cluster.State) bool {
		return s.BlocksTotal == 0 && s.PendingDeletionBlocks == 0 && s.CapacityUsed < 1<<20
	}))
}
