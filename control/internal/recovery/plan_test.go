package recovery

import (
	"errors"
	"slices"
	"testing"

	"ringnode/internal/hdfs"
)

const (
	testPool   = "BP-1"
	blockID    = 1
	genStamp   = 1000
	recoveryID = 1005
)

var (
	leaseRecovery = order{
		block:      hdfs.ExtendedBlock{Pool: testPool, Block: hdfs.Block{ID: blockID, GenStamp: genStamp}},
		recoveryID: recoveryID,
	}

	none       = finding{}
	silent     = finding{err: errSilent}
	superseded = finding{err: ErrSuperseded}
)

func holds(state hdfs.ReplicaState, length int64) finding {
	return finding{replica: hdfs.Replica{Block: hdfs.Block{ID: blockID, GenStamp: genStamp, NumBytes: length}, State: state}}
}

func finalized(length int64) finding { return holds(hdfs.Finalized, length) }
func rbw(length int64) finding       { return holds(hdfs.RBW, length) }
func rwr(length int64) finding       { return holds(hdfs.RWR, length) }

func (f finding) stamped(genStamp int64) finding {
	f.replica.GenStamp = genStamp
	return f
}

func TestDecide(t *testing.T) {
	for _, tc := range []struct {
		name     string
		findings []finding
		length   int64
		members  []int
		err      error
	}{
		{"shortest RBW", []finding{rbw(9), rbw(7), rbw(8)}, 7, []int{0, 1, 2}, nil},
		{"RBW over RWR", []finding{rwr(3), rbw(7), rwr(9)}, 7, []int{1}, nil},
		{"shortest RWR", []finding{rwr(5), none, rwr(3)}, 3, []int{0, 2}, nil},
		{"finalized, with whole RBWs only", []finding{rbw(7), finalized(9), rbw(9), rwr(9), rbw(10)}, 9, []int{1, 2}, nil},
		{"finalized disagree", []finding{finalized(9), finalized(8)}, 0, nil, errInconsistent},
		{"empty replica shortens nothing", []finding{rbw(0), finalized(0), rwr(7)}, 7, []int{2}, nil},
		{"stale replica shortens nothing", []finding{finalized(3).stamped(genStamp - 1), rbw(7)}, 7, []int{1}, nil},
		{"left by an attempt that never committed", []finding{finalized(7).stamped(genStamp + 1), rbw(7)}, 7, []int{0, 1}, nil},
		{"goes on without a silent node", []finding{silent, rbw(7)}, 7, []int{1}, nil},
		{"unusable state beside a usable one", []finding{holds(hdfs.Temporary, 3), rwr(7)}, 7, []int{1}, nil},
		{"only unusable states", []finding{holds(hdfs.RUR, 3), holds(hdfs.Temporary, 3), none}, 0, nil, errOnlyUnusable},
		{"superseded anywhere", []finding{finalized(9), superseded}, 0, nil, ErrSuperseded},
		{"nobody has data", []finding{none, rbw(0), rbw(5).stamped(genStamp - 1)}, 0, nil, nil},
		{"a silent node may have data", []finding{none, rwr(0), rbw(0).stamped(genStamp - 1), silent}, 0, nil, errUnaccounted},
		{"but none that was acknowledged", []finding{rbw(0), silent}, 0, nil, nil},
		{"all silent", []finding{silent, silent}, 0, nil, errUnaccounted},
		{"nobody to ask", nil, 0, nil, errUnaccounted},
	} {
		got, err := leaseRecovery.decide(tc.findings)
		want := hdfs.Block{ID: blockID, GenStamp: recoveryID, NumBytes: tc.length}
		if !errors.Is(err, tc.err) || err == nil && (got.block != want || !slices.Equal(got.members, tc.members)) {
			t.Errorf("%s: got %#v, %v; want length %d on %v, %v", tc.name, got, err, tc.length, tc.members, tc.err)
		}
	}
}

func TestDecideTruncate(t *testing.T) {
	for _, tc := range []struct {
		name       string
		id, length int64
		err        error
	}{
		{"in place", blockID, 4, nil},
		{"to a copy", blockID + 1, 4, nil},
		{"to the same length", blockID, 9, nil},
		{"past the end", blockID, 10, errTooShort},
	} {
		o, want := leaseRecovery, hdfs.Block{ID: tc.id, GenStamp: recoveryID, NumBytes: tc.length}
		o.truncateTo = &want
		got, err := o.decide([]finding{finalized(9), none, finalized(9)})
		if !errors.Is(err, tc.err) || err == nil && (got.block != want || !slices.Equal(got.members, []int{0, 2})) {
			t.Errorf("%s: got %#v, %v; want %#v, %v", tc.name, got, err, want, tc.err)
		}
	}
}

func TestDecideInterruptedTruncate(t *testing.T) {
	cut := finalized(4).stamped(genStamp + 1)
	for _, tc := range []struct {
		name     string
		findings []finding
		members  []int
		err      error
	}{
		{"some were cut", []finding{finalized(9), cut, finalized(9)}, []int{0, 1, 2}, nil},
		{"all were cut", []finding{cut, silent, cut}, []int{0, 2}, nil},
		{"one was stopped while it cut", []finding{cut, rwr(4), finalized(9)}, []int{0, 2}, nil},
		{"short, but by no attempt", []finding{finalized(9), finalized(4)}, nil, errInconsistent},
		{"cut elsewhere", []finding{finalized(9), finalized(5).stamped(genStamp + 1)}, nil, errInconsistent},
	} {
		o, want := leaseRecovery, hdfs.Block{ID: blockID, GenStamp: recoveryID, NumBytes: 4}
		o.truncateTo = &want
		got, err := o.decide(tc.findings)
		if !errors.Is(err, tc.err) || err == nil && (got.block != want || !slices.Equal(got.members, tc.members)) {
			t.Errorf("%s: got %#v, %v; want %v, %v", tc.name, got, err, tc.members, tc.err)
		}
	}
}
