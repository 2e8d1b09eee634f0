package erasure

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/erasure"
	"ringnode/internal/expect"
)

var (
	rs32, rs63, rs104 = policy(erasure.RS, 3, 2, mib), policy(erasure.RS, 6, 3, mib), policy(erasure.RS, 10, 4, mib)

	builtIn     = []erasure.Policy{rs32, rs63, rs104, policy(erasure.RSLegacy, 6, 3, mib), policy(erasure.XOR, 2, 1, mib)}
	userDefined = []erasure.Policy{policy(erasure.RS, 2, 3, 64*kib), policy(erasure.RSLegacy, 5, 2, 3*kib), policy(erasure.XOR, 4, 1, 128*kib)}
)

func TestErasureCoding(t *testing.T) {
	r := startRig(t, slices.Repeat([]cluster.Make{cluster.Ringnode}, rs104.Units()), nil)
	var files, native []*file
	for _, p := range slices.Concat(builtIn, userDefined) {
		files = append(append(files, r.newFiles(t, p, "")...), r.newFile(t, p, "in-the-first-cell", 1000))
	}
	for _, p := range userDefined {
		files = append(files, r.newFile(t, p, "three-groups", 2*cellsPerBlock*stripe(p)+p.CellSize+1))
	}
	r.put(t, files...)
	for _, p := range []erasure.Policy{rs32, rs63} {
		native = append(native, r.newFiles(t, p, "native-")...)
	}
	all := slices.Concat(files, r.putNatively(t, native...))

	t.Run("ringnodes alone", func(t *testing.T) { r.survive(t, all) })
	t.Run("a corrupt source", r.replacesCorruptSource)
	t.Run("lease recovery", r.recoversLeases)

	r.restart(t, cluster.Java, r.Nodes()[:2]...)
	t.Run("mixed makes", func(t *testing.T) {
		wantSame(t, r.checksums(t, files, cluster.Ringnode), r.checksums(t, files, cluster.Java))
		l := lossOf(files, r.asManyAsParities)
		r.lose(t, l, func() {})
		r.wantRebuilt(t, l)
	})
	t.Run("each make rebuilds for the other", func(t *testing.T) { r.rebuildsAcrossMakes(t, rs104) })
	t.Run("every file reads back", func(t *testing.T) {
		for _, f := range all {
			r.wantContent(t, f, f.content(t))
		}
	})
}

func TestTokensAndEncryption(t *testing.T) {
	r := startRig(t, []cluster.Make{cluster.Java, cluster.Ringnode, cluster.Ringnode, cluster.Ringnode, cluster.Ringnode}, cluster.Conf{
		"dfs.block.access.token.enable":           "true",
		"dfs.encrypt.data.transfer":               "true",
		"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
	})
	files := r.put(t, r.newFiles(t, rs32, "")...)
	wantSame(t, r.checksums(t, files, cluster.Ringnode), r.checksums(t, files, cluster.Java))
	r.survive(t, files)
	t.Run("each make rebuilds for the other", func(t *testing.T) { r.rebuildsAcrossMakes(t, rs32) })
}

// rebuildsAcrossMakes needs a policy as wide as the cluster. Then only the nodes that have lost a
// unit can be targets, and the NameNode picks one of them, at random, to do the work for both.
func (r *rig) rebuildsAcrossMakes(t *testing.T, p erasure.Policy) {
	p.CellSize = 64 * kib
	var files []*file
	for i := range 6 {
		files = append(files, r.put(t, r.newFile(t, p, fmt.Sprint("wide-", i), stripe(p)+p.CellSize+int64(i)))...)
	}
	tasks := func(m cluster.Make) int { return r.workOf(t, m).EcReconstructionTasks }
	javas, ours := tasks(cluster.Java), tasks(cluster.Ringnode)
	eventually(t, r.Cluster, "each make to lead a rebuild", func() error {
		l := lossOf(files, func(g *group) []int {
			oneOfEach := map[cluster.Make]int{}
			for index := range g.digests {
				oneOfEach[r.replica(t, g, index).node.Make()] = index
			}
			return slices.Collect(maps.Values(oneOfEach))
		})
		r.lose(t, l, func() {})
		if r.wantRebuilt(t, l); tasks(cluster.Java) == javas || tasks(cluster.Ringnode) == ours {
			return errors.New("one make has done all the work")
		}
		return nil
	})
}

// replacesCorruptSource leaves a group no more sound units than it takes to decode.
func (r *rig) replacesCorruptSource(t *testing.T) {
	const damagedUnit = 1
	g := r.put(t, r.newFile(t, rs32, "damaged", stripe(rs32)))[0].groups[0]
	damaged := r.replica(t, g, damagedUnit)
	content, err := os.ReadFile(damaged.data)
	expect.OK(t, err)
	content[len(content)-1] ^= 1
	expect.OK(t, os.WriteFile(damaged.data, content, 0o600))

	r.lose(t, loss{g: {0}}, func() {})
	eventually(t, r.Cluster, "the corrupt unit to be replaced", func() error {
		if found := r.replicas(t, g.ID+damagedUnit); len(found) != 1 || found[0] == damaged {
			return fmt.Errorf("it is at %v", found)
		}
		return nil
	})
	r.wantRebuilt(t, loss{g: {0, damagedUnit}})
}

// recoversLeases has a writer die, and then every DataNode. One within its first stripe leaves
// fewer units than it takes to decode, and its file must close all the same (HDFS-17358).
func (r *rig) recoversLeases(t *testing.T) {
	early, late := r.newFile(t, rs63, "in-the-first-stripe", 2*mib), r.newFile(t, rs63, "in-the-third-stripe", 2*stripe(rs63)+32*kib)
	// The client holds back each unit's last packet, so the last stripe that it has written is whole nowhere.
	for f, sent := range map[*file]struct{ units, bytes int64 }{early: {2, 1}, late: {9, mib + 1}} {
		r.ask(t, "begin", f.local, f.path, 4*mib)
		blocks, err := r.Blocks(t.Context(), f.path)
		expect.OK(t, err)
		for index := range sent.units {
			r.awaitBytes(t, blocks[0].ID+index, sent.bytes)
		}
	}
	r.ask(t, "die")
	r.restart(t, cluster.Ringnode, r.Nodes()...)
	for _, f := range []*file{early, late} {
		r.ask(t, "recoverLease", f.path)
		eventually(t, r.Cluster, f.path+" to close", func() error {
			if r.ask(t, "isClosed", f.path) != "true" {
				return errors.New("it is open")
			}
			return nil
		})
	}
	r.wantContent(t, early, nil)
	r.wantContent(t, late, late.content(t)[:stripe(rs63)])
	r.ask(t, "debug verifyEC -file", late.path)
}

func (r *rig) awaitBytes(t *testing.T, blockID, want int64) {
	t.Helper()
	eventually(t, r.Cluster, fmt.Sprintf("%d bytes of blk_%d", want, blockID), func() error {
		found := r.replicas(t, blockID)
		if len(found) == 0 {
			return os.ErrNotExist
		}
		info, err := os.Stat(found[0].data)
		if err == nil && info.Size() < want {
			err = fmt.Errorf("it has %d", info.Size())
		}
		return err
	})
}
