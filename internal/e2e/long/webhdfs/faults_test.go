package webhdfs

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

func (r *rig) testBrokenCreate(t *testing.T) {
	u := r.begin(t, r.Node(0), put, "/broken", "op=CREATE", content[:mib])
	r.waitVisible(t, r.Node(0), "/broken", mib)
	r.ask(t, r.Node(0), get, "/broken", "op=GETFILECHECKSUM", nil).want(t, http.StatusForbidden, "under construction")
	u.breakOff()
	expect.OK(t, r.WaitFor(t.Context(), "the broken file to go", func(ctx context.Context) error {
		if got := r.askNameNode(ctx, get, "/broken", "op=GETFILESTATUS"); got.status != http.StatusNotFound {
			return fmt.Errorf("%v", got)
		}
		return nil
	}))

	// An upload that was overtaken fails, and leaves the other's file alone.
	u = r.begin(t, r.Node(0), put, "/overtaken", "op=CREATE", content[:mib])
	r.waitVisible(t, r.Node(0), "/overtaken", mib)
	r.create(t, r.Node(0), "/overtaken", "overwrite=true", content[:100])
	if got := u.finish(nil); got.status == http.StatusCreated {
		t.Error("the first upload was acknowledged too")
	}
	r.wantContent(t, r.Node(0), "/overtaken", "", content[:100])
}

func (r *rig) testBrokenAppend(t *testing.T) {
	r.create(t, r.Node(0), "/log", "", content[:1000])
	u := r.begin(t, r.Node(0), post, "/log", "op=APPEND", content[1000:mib])
	r.waitVisible(t, r.Node(0), "/log", mib/2)
	u.breakOff()
	expect.OK(t, r.WaitFor(t.Context(), "the file to be closed", func(ctx context.Context) error {
		if got := r.send(ctx, get, r.url(r.Node(0), "/log", "op=GETFILECHECKSUM"), nil); got.status != http.StatusOK {
			return fmt.Errorf("%v", got)
		}
		return nil
	}))
	r.append(t, r.Node(0), "/log", content[r.describe(t, "/log").Length:2*mib])
	r.wantContent(t, r.java(), "/log", "", content[:2*mib])
}

// damage changes a byte of a replica.
func damage(t *testing.T, node *cluster.Node, blockID, offset int64) {
	t.Helper()
	name, _, err := node.ReplicaFiles(blockID)
	expect.OK(t, err)
	data, err := os.ReadFile(name)
	expect.OK(t, err)
	file, err := os.OpenFile(name, os.O_WRONLY, 0)
	expect.OK(t, err)
	_, err = file.WriteAt([]byte{^data[offset]}, offset)
	expect.OK(t, err)
	expect.OK(t, file.Close())
}

func (r *rig) testCorruption(t *testing.T) {
	for _, tc := range []struct {
		path, query string
		replicas    int
		offset      int64
	}{{"/rotten at the start", "replication=1", 1, 0}, {"/rotten later", "replication=1", 1, 3 * mib}, {"/striped/rotten", "", 3, mib}} {
		r.create(t, r.Node(0), tc.path, tc.query, content[:6*mib])
		holder := r.holders(t, tc.path, tc.replicas)[0]
		blocks, err := r.Blocks(t.Context(), tc.path)
		expect.OK(t, err)
		damage(t, holder, blocks[0].ID, tc.offset)
	}
	r.ask(t, r.Node(0), get, "/rotten at the start", "op=OPEN", nil).want(t, http.StatusForbidden, "BlockMissingException", "checksum mismatch")
	if got := r.ask(t, r.Node(0), get, "/rotten later", "op=OPEN", nil); got.err == nil || len(got.body) > 3*mib {
		t.Errorf("got %d bytes and %v, want a download that breaks off before the damage", len(got.body), got.err)
	}
	if blocks, err := r.Blocks(t.Context(), "/rotten later"); err != nil || !blocks[0].Corrupt {
		t.Errorf("the NameNode was not told: %+v, %v", blocks, err)
	}
	r.wantContent(t, r.Node(0), "/striped/rotten", "", content[:6*mib])
}

func (r *rig) testDeathInCreate(t *testing.T) {
	const query = "op=CREATE&replication=4&blocksize=4194304"
	u := r.begin(t, r.Node(0), put, "/survivor", query, content[:mib])
	r.waitVisible(t, r.Node(0), "/survivor", mib)
	r.killOne(t, r.holders(t, "/survivor", 4))
	u.finish(content[mib:]).want(t, http.StatusCreated)
	r.wantContent(t, r.java(), "/survivor", "", content)

	// The NameNode still offers the dead node, to writers and readers alike.
	r.create(t, r.Node(0), "/everywhere", "replication=7", content[:mib])
	r.killOne(t, r.Nodes())
	for range 10 {
		r.wantContent(t, r.Node(0), "/everywhere", "", content[:mib])
	}
}

// testDeathInAppend needs a replacement, which must hold the bytes from before the append too.
func (r *rig) testDeathInAppend(t *testing.T) {
	r.create(t, r.Node(0), "/journal", "", content[:1000])
	expect.OK(t, r.WaitReplication(t.Context(), "/journal", 3))
	u := r.begin(t, r.Node(0), post, "/journal", "op=APPEND", content[1000:mib])
	r.waitVisible(t, r.Node(0), "/journal", mib/2)
	victim := r.killOne(t, r.holders(t, "/journal", 3))
	u.finish(content[mib:8*mib]).want(t, http.StatusOK)

	blocks, err := r.Blocks(t.Context(), "/journal")
	expect.OK(t, err)
	for _, node := range slices.DeleteFunc(r.holders(t, "/journal", 4), func(n *cluster.Node) bool { return n == victim }) {
		name, _, err := node.ReplicaFiles(blocks[0].ID)
		expect.OK(t, err)
		if data, err := os.ReadFile(name); err != nil || !slices.Equal(data, content[:8*mib]) || !strings.Contains(name, "finalized") {
			t.Errorf("%s has %d bytes that are not the file's: %v", name, len(data), err)
		}
	}
}

// testDeathInStripedCreate ends with two units gone, at least one of them data, so that Hadoop's client must decode from our parity.
func (r *rig) testDeathInStripedCreate(t *testing.T) {
	const path = "/striped/survivor"
	data := content[:20*mib+1]
	u := r.begin(t, r.Node(0), put, path, "op=CREATE", data[:4*mib])
	units := r.holders(t, path, 5)
	r.killOne(t, units)
	u.finish(data[4*mib:]).want(t, http.StatusCreated)
	r.killOne(t, units)
	r.wantContent(t, r.Node(0), path, "", data)
	r.wantContent(t, r.Node(0), path, "offset=1048570&length=2097152", data[1048570:][:2*mib])
	r.wantContent(t, r.java(), path, "", data)
}
