package scanners

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

const (
	keyRate  = "dfs.block.scanner.volume.bytes.per.second"
	blockLen = 64 << 10
)

func TestScanners(t *testing.T) {
	r := start(t, cluster.Options{
		Nodes: cluster.Nodes(cluster.Ringnode, cluster.Ringnode, cluster.Ringnode),
		Conf:  cluster.Conf{"dfs.datanode.directoryscan.interval": "1s"},
	})
	t.Run("either make goes on from the other's cursor", r.sharesTheCursor)
	t.Run("a flipped byte is healed with no client", r.healsRot)
	t.Run("a vanished replica is replaced", r.replacesAVanishedReplica)
	t.Run("a replica that was cut short is replaced", func(t *testing.T) {
		r.heals(t, "/short", func(_ *cluster.Node, data, _ string) error { return os.Truncate(data, 1024) })
	})
	t.Run("a replica without its meta file is replaced", func(t *testing.T) {
		r.heals(t, "/bare", func(_ *cluster.Node, _, meta string) error { return os.Remove(meta) })
	})
	t.Run("a replica that is put back brings its block back", r.adoptsAReplica)
}

func cursorPath(n *cluster.Node, b cluster.LocatedBlock) string {
	return filepath.Join(n.Volumes[0], "current", b.Pool, "scanner.cursor")
}

// scannerFigure reads one row of /blockScannerReport.
func scannerFigure(n *cluster.Node, label string) (string, error) {
	response, err := http.Get("http://" + n.HTTPAddr + "/blockScannerReport")
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if row := regexp.MustCompile(label + ` *: +(\S+)`).FindSubmatch(page); row != nil {
		return string(row[1]), err
	}
	return "", fmt.Errorf("no %q in %q", label, page)
}

func blocksScanned(n *cluster.Node) (int, error) {
	figure, err := scannerFigure(n, "Blocks scanned since restart")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(figure)
}

func (r rig) sharesTheCursor(t *testing.T) {
	const total = 40
	n := r.Node(0)
	blocks := r.put(t, "/cursor", 3, blockLen, total*blockLen)
	path := cursorPath(n, blocks[0])
	for _, makes := range [][2]cluster.Make{{cluster.Ringnode, cluster.Java}, {cluster.Java, cluster.Ringnode}} {
		expect.OK(t, n.Stop())
		expect.OK(t, os.RemoveAll(path))
		n.Conf[keyRate] = "40000" // A minute for all, so that dfsadmin is in time on a busy machine.
		expect.OK(t, n.Start(t.Context(), makes[0]))
		eventually(t, r.Cluster, "a part of the scan", func() error {
			scanned, err := blocksScanned(n)
			if err == nil && scanned < 2 {
				err = fmt.Errorf("%d blocks are scanned", scanned)
			}
			return err
		})
		n.ExpectExit() // A signal does not let Java save its cursor.
		clustertest.HDFS(t, r.Cluster, "dfsadmin", "-shutdownDatanode", n.IPCAddr)
		_, err := n.WaitExit(t.Context())
		expect.OK(t, err)

		text, err := os.ReadFile(path)
		expect.OK(t, err)
		var cursor struct{ CurEntry string }
		expect.OK(t, json.Unmarshal(text, &cursor))
		left := total - 1 - slices.IndexFunc(blocks, func(b cluster.LocatedBlock) bool { return fmt.Sprint("blk_", b.ID) == cursor.CurEntry })
		if left == 0 || left == total {
			t.Fatalf("%v did not stop in mid-scan: %s", makes[0], text)
		}

		n.Conf[keyRate] = "1000000000"
		expect.OK(t, n.Start(t.Context(), makes[1]))
		eventually(t, r.Cluster, "the end of the scan", func() error {
			text, err := os.ReadFile(path)
			if err == nil && !regexp.MustCompile(`"atEnd" ?: true`).Match(text) {
				err = fmt.Errorf("the cursor is %s", text)
			}
			return err
		})
		if scanned, err := blocksScanned(n); err != nil || scanned != left {
			t.Errorf("%v left %d blocks, and %v scanned %d (%v)", makes[0], left, makes[1], scanned, err)
		}
	}
	r.remove(t, "/cursor")
}

func (r rig) healsRot(t *testing.T) {
	r.heals(t, "/rot", func(n *cluster.Node, data, _ string) error {
		rotten, err := os.ReadFile(data)
		expect.OK(t, err)
		rotten[40_000] ^= 0x10
		// The shortest period is an hour. Without its cursor, a node scans as it starts.
		cursors, _ := filepath.Glob(filepath.Join(n.Volumes[0], "current", "BP-*", "scanner.cursor"))
		return errors.Join(n.Stop(), os.WriteFile(data, rotten, 0o644), os.Remove(cursors[0]), n.Start(t.Context(), cluster.Ringnode))
	})
}

// heals damages one of two replicas. The NameNode must hear of that one alone, and end with two good ones.
func (r rig) heals(t *testing.T, path string, damage func(n *cluster.Node, data, meta string) error) {
	b := r.put(t, path, 2, blockLen, 3*blockLen)[1]
	victim, heard := b.Nodes[0], len(r.NameNode.Log())
	data, meta, err := victim.ReplicaFiles(b.ID)
	expect.OK(t, err)
	good, err := os.ReadFile(data)
	expect.OK(t, err)
	expect.OK(t, damage(victim, data, meta))

	eventually(t, r.Cluster, "the damaged replica to be replaced", func() error {
		if _, err := os.Stat(data); err == nil {
			return errors.New("it is still there")
		}
		return r.wantReplicas(t, path, 1, 2, good)
	})
	reports := regexp.MustCompile(`reportBadBlocks for block: .*`).FindAllString(r.NameNode.Log()[heard:], -1)
	if len(reports) == 0 || slices.ContainsFunc(reports, func(report string) bool {
		return !strings.Contains(report, b.Block.String()) || !strings.Contains(report, victim.Addr)
	}) {
		t.Errorf("%v on %s was damaged, and the NameNode heard %q", b.Block, victim.Addr, reports)
	}
	clustertest.Healthy(t, r.Cluster, path)
}

// wantReplicas fails unless the NameNode knows of so many replicas of a file's ith block, and each holds good.
func (r rig) wantReplicas(t *testing.T, path string, i, replicas int, good []byte) error {
	blocks, err := r.Blocks(t.Context(), path)
	if err != nil {
		return err
	}
	if b := blocks[i]; b.Corrupt || len(b.Nodes) != replicas {
		return fmt.Errorf("the block is on %v, corrupt: %t", b.Nodes, b.Corrupt)
	}
	for _, n := range blocks[i].Nodes {
		data, _, err := n.ReplicaFiles(blocks[i].ID)
		if err != nil {
			return err
		}
		if got, err := os.ReadFile(data); err != nil || !bytes.Equal(got, good) {
			return errors.Join(fmt.Errorf("%s is not good", data), err)
		}
	}
	return nil
}

func (r rig) replacesAVanishedReplica(t *testing.T) {
	b := r.put(t, "/vanished", 2, blockLen, blockLen)[0]
	data, meta, err := b.Nodes[0].ReplicaFiles(b.ID)
	expect.OK(t, err)
	good, err := os.ReadFile(data)
	expect.OK(t, err)
	expect.OK(t, errors.Join(os.Remove(data), os.Remove(meta)))
	eventually(t, r.Cluster, "a new replica", func() error { return r.wantReplicas(t, "/vanished", 0, 2, good) })
}

func (r rig) adoptsAReplica(t *testing.T) {
	const path = "/adopted"
	b := r.put(t, path, 1, blockLen, blockLen)[0]
	data, meta, err := b.Nodes[0].ReplicaFiles(b.ID)
	expect.OK(t, err)
	good, err := os.ReadFile(data)
	expect.OK(t, err)
	sums, err := os.ReadFile(meta)
	expect.OK(t, err)
	expect.OK(t, errors.Join(os.Remove(data), os.Remove(meta)))
	expect.OK(t, r.WaitReplication(t.Context(), path, 0))

	expect.OK(t, errors.Join(os.WriteFile(data, good, 0o644), os.WriteFile(meta, sums, 0o644)))
	eventually(t, r.Cluster, "the block to be back", func() error { return r.wantReplicas(t, path, 0, 1, good) })
	r.wantContent(t, path, blockLen)
	clustertest.Healthy(t, r.Cluster, "/")
}
