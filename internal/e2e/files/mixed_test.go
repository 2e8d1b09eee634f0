package files

import (
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
)

// An order spells a pipeline from the client's end: J is the Java DataNode, and R is ringnode.
var (
	everyOrder = []string{"R", "RRR", "RRJ", "RJR", "JRR", "RJJ", "JRJ", "JJR"}
	// These put each make in each position, and on either side of the other.
	alternatingOrders = []string{"RJR", "JRJ"}
)

// checksumStyles are the ways to checksum a file. A block must be a whole number of chunks.
var checksumStyles = []style{
	usual,
	{Checksum: "CRC32", Chunk: chunk, Block: block},
	{Checksum: "NULL", Chunk: chunk, Block: block},
	{Checksum: "CRC32C", Chunk: 1, Block: 40_000},
	{Checksum: "CRC32", Chunk: 37, Block: 37 * 4001},
	{Checksum: "CRC32C", Chunk: 4099, Block: 4099 * 41},
	{Checksum: "CRC32C", Chunk: 70_001, Block: 70_001 * 3}, // More than a packet.
}

func (s style) String() string {
	name := fmt.Sprintf("%s-%d-in-%d", s.Checksum, s.Chunk, s.Block)
	switch {
	case s.Sync:
		return fmt.Sprintf("%s-hsync-%d", name, s.FlushEvery)
	case s.FlushEvery > 0:
		return fmt.Sprintf("%s-hflush-%d", name, s.FlushEvery)
	}
	return name
}

// around returns each edge and its two neighbours.
func around(edges ...int) []int {
	var sizes []int
	for _, edge := range edges {
		sizes = append(sizes, edge-1, edge, edge+1)
	}
	return sizes
}

func TestMixedCluster(t *testing.T) {
	r := startRig(t, cluster.Options{
		Nodes: cluster.Nodes(cluster.Java, cluster.Java, cluster.Ringnode, cluster.Ringnode, cluster.Ringnode),
	})
	t.Run("formats as Java does", r.formatsAsJava)
	t.Run("every order", func(t *testing.T) {
		for _, size := range []int{1, 2*block + packet + 100} {
			r.storesAsJava(t, usual, size, everyOrder)
		}
	})
	t.Run("edges", func(t *testing.T) {
		// Readers get packets of 64 KiB.
		for _, size := range append(around(chunk, packet, 64<<10, block, 2*block), 0) {
			r.storesAsJava(t, usual, size, alternatingOrders)
		}
	})
	t.Run("long blocks", func(t *testing.T) {
		r.storesAsJava(t, style{Checksum: "CRC32C", Chunk: chunk, Block: 16 << 20}, 20<<20+1, alternatingOrders)
	})
	t.Run("checksum types", func(t *testing.T) {
		for _, s := range checksumStyles[1:] {
			for _, size := range []int{max(s.Chunk-1, 1), 3 * s.Chunk, s.Block + s.Chunk + 1} {
				r.storesAsJava(t, s, size, alternatingOrders)
			}
		}
	})
	t.Run("flushes", func(t *testing.T) {
		for _, s := range []style{
			{Checksum: "CRC32C", Chunk: chunk, Block: 4 * chunk, FlushEvery: 100},
			{Checksum: "CRC32C", Chunk: chunk, Block: 4 * chunk, FlushEvery: chunk},
			{Checksum: "CRC32C", Chunk: chunk, Block: block, FlushEvery: packet + 1},
			{Checksum: "CRC32", Chunk: 37, Block: 37 * 9, FlushEvery: 50},
			{Checksum: "NULL", Chunk: chunk, Block: 4 * chunk, FlushEvery: 300},
			{Checksum: "CRC32C", Chunk: chunk, Block: 4 * chunk, FlushEvery: 700, Sync: true},
		} {
			r.storesAsJava(t, s, s.Block+2*s.FlushEvery, alternatingOrders)
		}
	})
	for _, s := range checksumStyles {
		t.Run(s.String(), func(t *testing.T) {
			// Hadoop 3.3's client miscomposes a prefix that takes more of a later block than the file's last one holds.
			f := newFile("/read/"+s.String(), 2*s.Block+s.Chunk+s.Chunk/2+1)
			nodes := r.pipeline("RJ")
			r.put(t, f, s, nodes...)
			t.Run("positional reads", func(t *testing.T) { r.java.wantRangesServed(t, nodes[0], f, edgeRanges(s, len(f.content))) })
			t.Run("file checksums", func(t *testing.T) { r.checksumsAsJava(t, f, s, nodes[0], nodes[1]) })
		})
	}
	clustertest.Healthy(t, r.Cluster, "/")
}

// pipeline picks a different node for each letter of an order.
func (r rig) pipeline(order string) []*cluster.Node {
	free := map[cluster.Make][]*cluster.Node{}
	for _, node := range r.Nodes() {
		free[node.Make()] = append(free[node.Make()], node)
	}
	var nodes []*cluster.Node
	for _, letter := range order {
		m := map[rune]cluster.Make{'J': cluster.Java, 'R': cluster.Ringnode}[letter]
		nodes, free[m] = append(nodes, free[m][0]), free[m][1:]
	}
	return nodes
}

// storesAsJava writes the same bytes through each order, and to a Java DataNode that no ringnode feeds. Every replica
// must equal that one's, and every node must serve it.
func (r rig) storesAsJava(t *testing.T, s style, size int, orders []string) {
	t.Run(fmt.Sprintf("%d bytes of %v", size, s), func(t *testing.T) {
		dir := fmt.Sprintf("/%v/%d/", s, size)
		model, java := newFile(dir+"J", size), r.pipeline("J")[0]
		r.put(t, model, s, java)
		var want []replica
		for _, b := range r.blocks(t, model) {
			want = append(want, readReplica(t, java, b))
		}
		for _, order := range orders {
			f, nodes := file{dir + order, model.content}, r.pipeline(order)
			r.put(t, f, s, nodes...)
			blocks := r.blocks(t, f)
			for position, node := range nodes {
				for i, b := range blocks {
					got, what := readReplica(t, node, b), fmt.Sprintf("block %d at position %d of %s", i, position, order)
					wantBytes(t, what, got.data, want[i].data)
					wantBytes(t, "meta file of "+what, got.meta, want[i].meta)
					if got.modes != want[i].modes {
						t.Errorf("%s has the modes %v, want %v", what, got.modes, want[i].modes)
					}
				}
				r.java.wantServed(t, node, f)
			}
		}
	})
}

// edgeRanges returns reads that start, end and cross at the edges of chunks, packets and blocks.
func edgeRanges(s style, size int) []span {
	var ranges []span
	for _, start := range append(around(1, s.Chunk, s.Block), size-1) {
		for _, length := range []int{1, s.Chunk, 4096, 64<<10 + 1, size} {
			ranges = append(ranges, span{start, min(start+length, size)})
		}
	}
	return ranges
}

func (r rig) formatsAsJava(t *testing.T) {
	const uuid = `[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`
	nodes := r.pipeline("RJ")
	got, want := readVersions(t, nodes[0])[0], readVersions(t, nodes[1])[0]
	for key, form := range map[string]string{"storageID": "^DS-" + uuid, "datanodeUuid": "^" + uuid} {
		if !regexp.MustCompile(form).MatchString(got.volume[key]) || got.volume[key] == want.volume[key] {
			t.Errorf("%s is %q, want one of its own like Java's %q", key, got.volume[key], want.volume[key])
		}
		got.volume[key] = want.volume[key]
	}
	if !maps.Equal(got.volume, want.volume) || !maps.Equal(got.pool, want.pool) {
		t.Errorf("the VERSION files say\n%v, and Java's\n%v", got, want)
	}

	pool := "current/" + want.pool["blockpoolID"]
	for _, name := range []string{
		".", "in_use.lock", "current", "current/VERSION",
		pool, pool + "/tmp", pool + "/current/VERSION", pool + "/current/rbw", pool + "/current/finalized",
	} {
		got, want := mode(t, filepath.Join(nodes[0].Volumes[0], name)), mode(t, filepath.Join(nodes[1].Volumes[0], name))
		if got != want {
			t.Errorf("%s has mode %v, and Java's %v", name, got, want)
		}
	}
}
