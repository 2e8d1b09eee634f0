package erasure

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// loss is the units that each group is to lose.
type loss map[*group][]int

func lossOf(files []*file, choose func(*group) []int) loss {
	l := loss{}
	for _, f := range files {
		for _, g := range f.groups {
			l[g] = choose(g)
		}
	}
	return l
}

// lastCell chooses the unit in which the group ends.
func lastCell(g *group) []int {
	return []int{int((g.NumBytes - 1) / g.file.policy.CellSize % int64(g.file.policy.DataUnits))}
}

// asManyAsParities chooses at random.
func (r *rig) asManyAsParities(g *group) []int {
	indices := slices.Sorted(maps.Keys(g.digests))
	r.random.Shuffle(len(indices), func(i, j int) { indices[i], indices[j] = indices[j], indices[i] })
	return indices[:g.file.policy.ParityUnits]
}

// lose removes units, and has the NameNode order nothing until it knows of them all and meanwhile has run.
func (r *rig) lose(t *testing.T, l loss, meanwhile func()) {
	t.Helper()
	r.ask(t, "dfsadmin -safemode enter")
	defer r.ask(t, "dfsadmin -safemode leave")
	for g, indices := range l {
		for _, index := range indices {
			lost := r.replica(t, g, index)
			expect.OK(t, os.Remove(lost.data))
			if err := os.Remove(lost.meta); !errors.Is(err, os.ErrNotExist) { // A scanner may be quicker.
				expect.OK(t, err)
			}
		}
	}
	for g, indices := range l {
		eventually(t, r.Cluster, fmt.Sprintf("the NameNode to miss units %v of %v", indices, g), func() error {
			err := r.checkHolders(t, g, len(g.digests)-len(indices))
			if err != nil { // Hadoop 3.3's directory scanner forgets a replica and tells nobody.
				for _, node := range r.nodesOf(cluster.Java) {
					r.ask(t, "dfsadmin -triggerBlockReport", node.IPCAddr)
				}
			}
			return err
		})
	}
	meanwhile()
}

// wantRebuilt waits for lost units, and compares them with those that the client wrote.
func (r *rig) wantRebuilt(t *testing.T, l loss) {
	t.Helper()
	files := map[*file]bool{}
	for g, indices := range l {
		r.awaitHolders(t, g, len(g.digests))
		for _, index := range indices {
			if rebuilt := r.replica(t, g, index); rebuilt.digest(t) != g.digests[index] {
				t.Errorf("%v lost units %v, and %d came back changed, on %v", g, indices, index, rebuilt.node)
			}
		}
		files[g.file] = true
	}
	for f := range files {
		r.ask(t, "debug verifyEC -file", f.path)
	}
	if failed := r.workOf(t, cluster.Ringnode).EcFailedReconstructionTasks; failed > 0 {
		t.Errorf("%d of ringnode's tasks have failed", failed)
	}
}

// survive takes files through the loss of one unit of each group, and then of all that they can spare.
// Their checksums must be the same while the units are gone.
func (r *rig) survive(t *testing.T, files []*file) {
	sums := r.checksums(t, files, cluster.Ringnode)
	for _, round := range []struct {
		name   string
		choose func(*group) []int
	}{{"one unit", lastCell}, {"as many as parities", r.asManyAsParities}} {
		t.Run(round.name, func(t *testing.T) {
			l := lossOf(files, round.choose)
			r.lose(t, l, func() { wantSame(t, r.checksums(t, files, cluster.Ringnode), sums) })
			r.wantRebuilt(t, l)
		})
	}
}

// checksums asks a node of one make for both kinds of checksum of each group, and of a prefix of it.
func (r *rig) checksums(t *testing.T, files []*file, m cluster.Make) map[string]string {
	t.Helper()
	sums, node := map[string]string{}, r.nodesOf(m)[0]
	for _, f := range files {
		content := f.content(t)
		for _, g := range f.groups {
			for _, length := range []int64{g.NumBytes, g.NumBytes * 3 / 7} {
				ask := func(kind string) string {
					sum := r.ask(t, "groupChecksum", f.path, g.Offset, length, kind, node.Addr)
					sums[fmt.Sprintf("%s of %d bytes of %v", kind, length, g)] = sum
					return sum
				}
				ask("MD5CRC")
				want := fmt.Sprintf("%08x ", crc32.Checksum(content[g.Offset:][:length], crc32.MakeTable(crc32.Castagnoli)))
				if got := ask("COMPOSITE_CRC"); !strings.HasPrefix(got, want) {
					t.Errorf("%d bytes of %v have the CRC %s, and %v says %s", length, g, want, m, got)
				}
			}
		}
	}
	return sums
}

func wantSame(t *testing.T, got, want map[string]string) {
	t.Helper()
	for what, sum := range want {
		if got[what] != sum {
			t.Errorf("%s is %s, want %s", what, got[what], sum)
		}
	}
}
