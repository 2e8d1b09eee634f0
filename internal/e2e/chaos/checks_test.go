package main

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

// halfFlushed returns a file of which "abcd" is acknowledged, and "ef" only sent.
func halfFlushed() *file {
	f := &file{}
	f.send([]byte("abcd"))
	f.acknowledge()
	f.send([]byte("ef"))
	return f
}

func TestLedgerJudgesReads(t *testing.T) {
	for _, tc := range []struct {
		offset int
		got    string
		want   error
	}{
		{0, "abcd", nil},
		{2, "cde", nil},
		{4, "", nil},
		{0, "abc", errLost},
		{0, "", errLost},
		{0, "abXd", errLost},
		{0, "abcdeX", errLost},
		{1, "abcd", errLost},
		{0, "abcdefg", errLost},
	} {
		f := halfFlushed()
		_, acked := f.state()
		if err := f.checkRead(tc.offset, acked, []byte(tc.got)); !errors.Is(err, tc.want) {
			t.Errorf("%q from %d: got %v, want %v", tc.got, tc.offset, err, tc.want)
		}
	}
}

func TestLedgerJudgesRecoveries(t *testing.T) {
	for length, want := range []error{errLost, errLost, errLost, errLost, nil, nil, nil, errLost} {
		if err := halfFlushed().closeAt(length); !errors.Is(err, want) {
			t.Errorf("closed at %d: got %v, want %v", length, err, want)
		}
	}
}

func TestLedgerFollowsAFile(t *testing.T) {
	f := halfFlushed()
	expect.OK(t, f.closeAt(5))
	if err := f.closeAt(4); !errors.Is(err, errLost) {
		t.Errorf("a byte that a recovery kept was lost later: %v", err)
	}
	f.renounce(2)
	expect.OK(t, f.closeAt(2))
	f.send([]byte("XY"))
	if fresh := f.acknowledge(); fresh != 2 {
		t.Errorf("%d bytes are newly acknowledged, want 2", fresh)
	}
	expect.OK(t, f.checkRead(0, 4, []byte("abXY")))
	if err := f.checkRead(0, 4, []byte("abcd")); !errors.Is(err, errLost) {
		t.Errorf("truncated bytes came back: %v", err)
	}
}

func TestAFileHasOneOwner(t *testing.T) {
	var l ledger
	dice, f := rand.New(rand.NewPCG(1, 1)), l.newFile()
	l.add(f)
	if l.take(dice) != nil {
		t.Error("a file was taken from its creator")
	}
	l.release(f)
	if l.take(dice) != f || l.take(dice) != nil {
		t.Error("a released file was not taken exactly once")
	}
}

func TestATimeoutIsNoLoss(t *testing.T) {
	err := retry(t.Context(), time.Time{}, "a read", func() error { return os.ErrDeadlineExceeded })
	if !errors.Is(err, errStalled) || onlyLoss(err) != nil {
		t.Errorf("a lasting timeout gave %v", err)
	}
	err = retry(t.Context(), patiently(), "a read", func() error { return errLost })
	if errors.Is(err, errStalled) || onlyLoss(err) == nil {
		t.Errorf("a loss gave %v", err)
	}
}

func TestFlatness(t *testing.T) {
	for _, tc := range []struct {
		name                   string
		mebibytes, descriptors []int
		want                   error
	}{
		{"flat", []int{30, 33, 31, 36, 32, 34}, []int{20, 22, 20, 21, 23, 20}, nil},
		{"one spike", []int{30, 30, 30, 30, 30, 90}, []int{20, 20, 20, 20, 20, 60}, nil},
		{"memory creeps", []int{30, 33, 36, 39, 42, 45}, []int{20, 20, 20, 20, 20, 20}, errLeak},
		{"descriptors creep", []int{30, 30, 30, 30, 30, 30}, []int{20, 22, 24, 26, 28, 30}, errLeak},
		{"a short run", []int{30, 30}, []int{20, 25}, errLeak},
	} {
		var quiet []footprint
		for i, size := range tc.mebibytes {
			quiet = append(quiet, footprint{size * mib, tc.descriptors[i]})
		}
		if err := checkFlat(quiet); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", tc.name, err, tc.want)
		}
	}
	if checkFlat([]footprint{{mib, 1}}) == nil {
		t.Error("one point passed for flat")
	}
}

func TestMeasureSeesLeakedDescriptors(t *testing.T) {
	before, err := measure(os.Getpid())
	expect.OK(t, err)
	for range 4 * descriptorSlack {
		leaked, err := os.Open(os.DevNull)
		expect.OK(t, err)
		t.Cleanup(func() { expect.OK(t, leaked.Close()) })
	}
	after, err := measure(os.Getpid())
	expect.OK(t, err)
	if err := checkFlat([]footprint{before, after}); !errors.Is(err, errLeak) || before.resident == 0 {
		t.Errorf("from %v to %v: %v", before, after, err)
	}
}

// plant gives a node of its own a finalized replica, and returns it as the audit finds it.
func plant(t *testing.T, block hdfs.Block, content []byte) replica {
	t.Helper()
	node := &cluster.Node{Volumes: []string{t.TempDir()}}
	dir := filepath.Join(node.Volumes[0], "current/BP-1/current/finalized/subdir0/subdir0")
	expect.OK(t, os.MkdirAll(dir, 0o755))
	r, err := replicaAt(filepath.Join(dir, block.String()+".meta"))
	expect.OK(t, err)
	expect.OK(t, errors.Join(os.WriteFile(r.data, content, 0o644), os.WriteFile(r.meta, metaFile(content), 0o644)))

	found, findErr := findFinalized(node, block)
	listed, listErr := listReplicas(node)
	if err := errors.Join(findErr, listErr); err != nil || found != r || !slices.Equal(listed, []replica{r}) {
		t.Fatalf("planted %v, found %v, listed %v: %v", r, found, listed, err)
	}
	return r
}

func TestEachDamageShows(t *testing.T) {
	block, content := hdfs.Block{ID: 7, GenStamp: 1001}, []byte(strings.Repeat("0123456789", 130))
	for _, damage := range damages {
		good, victim := plant(t, block, content), plant(t, block, content)
		outdated := plant(t, hdfs.Block{ID: 7, GenStamp: 1000}, content[:9])
		all := []replica{good, outdated, victim}
		expect.OK(t, errors.Join(victim.check(content), checkAgreement(all)))

		expect.OK(t, damage.inflict(victim, int64(len(content)-1)))
		wrong, disagreement := victim.check(content), checkAgreement(all)
		if damage.name == "deleted replica" {
			if !errors.Is(wrong, os.ErrNotExist) || disagreement != nil {
				t.Errorf("%s: got %v and %v", damage.name, wrong, disagreement)
			}
		} else if !errors.Is(wrong, errBadReplica) || !errors.Is(disagreement, errBadReplica) {
			t.Errorf("%s: got %v and %v", damage.name, wrong, disagreement)
		}
	}
}
