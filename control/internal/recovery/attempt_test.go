package recovery

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

const forever = time.Hour

// slowMember gives its answers late, in a test's simulated time.
type slowMember struct {
	finding
	findTakes, updateTakes time.Duration
	updateErr              error
}

func (m slowMember) find(ctx context.Context, _ order) (hdfs.Replica, error) {
	return m.replica, errors.Join(m.err, take(ctx, m.findTakes))
}

func (m slowMember) update(ctx context.Context, _ hdfs.ExtendedBlock, _ hdfs.Block) (string, error) {
	return "storage", errors.Join(m.updateErr, take(ctx, m.updateTakes))
}

func take(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// With these settings a silent node times out after 60 s, and the NameNode may void an attempt after 30.
func TestAttemptIsPacedByTheNameNode(t *testing.T) {
	const s = time.Second
	errDisk := errors.New("disk fault")
	frozen := slowMember{finding: rbw(7), findTakes: forever}
	for _, tc := range []struct {
		name      string
		members   []slowMember
		stopAfter time.Duration
		takes     time.Duration
		committed []string // The nodes' indexes.
		err       error
	}{
		{name: "nodes are asked side by side", takes: 5 * s, committed: []string{"0", "1"},
			members: []slowMember{{rbw(7), 3 * s, 2 * s, nil}, {rbw(7), 3 * s, 2 * s, nil}}},
		{name: "frozen nodes beside an RBW", takes: 10 * s, committed: []string{"1"},
			members: []slowMember{frozen, {finding: rbw(7)}, frozen}},
		{name: "a late RBW beats an RWR", takes: 19 * s, committed: []string{"1"},
			members: []slowMember{{finding: rwr(3)}, {finding: rbw(7), findTakes: 19 * s}}},
		{name: "the worst case is still in time", takes: 25 * s, committed: []string{"1"},
			members: []slowMember{frozen, {finding: rwr(7)}, {finding: rwr(7), updateTakes: forever}}},
		{name: "the only replica gets its full time", takes: 100 * s, committed: []string{"1"},
			members: []slowMember{{finding: none}, {rbw(7), 50 * s, 50 * s, nil}}},
		{name: "a frozen node keeps the block from deletion", takes: 60 * s, err: errUnaccounted,
			members: []slowMember{{finding: none}, frozen}},
		{name: "superseded ends the wait", err: ErrSuperseded,
			members: []slowMember{frozen, {finding: superseded}}},
		{name: "a failed update leaves out that node", committed: []string{"1"},
			members: []slowMember{{finding: rbw(7), updateErr: errDisk}, {finding: rbw(7)}}},
		{name: "every update fails", err: errDisk,
			members: []slowMember{{finding: rbw(7), updateErr: errDisk}}},
		{name: "a stop commits nothing", stopAfter: s, takes: s, err: context.DeadlineExceeded,
			members: []slowMember{{finding: rwr(3)}, frozen}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var committed []string
				a := attempt{order: leaseRecovery, Worker: &Worker{
					Peers: rpc.ClientOptions{CallTimeout: 60 * s}, HeartbeatInterval: s,
					Clock: clock.System{}, Log: slog.New(slog.DiscardHandler),
					Commit: func(_ context.Context, commit *pb.CommitBlockSynchronizationRequestProto) error {
						if commit.GetDeleteBlock() {
							t.Error("the block was deleted")
						}
						for _, target := range commit.GetNewTaragets() {
							committed = append(committed, target.GetDatanodeUuid())
						}
						return nil
					},
				}}
				for i, m := range tc.members {
					a.nodes = append(a.nodes, node{hdfs.DatanodeID{UUID: strconv.Itoa(i)}, m})
				}
				ctx, cancel := context.WithTimeout(t.Context(), cmp.Or(tc.stopAfter, forever))
				defer cancel()

				start := time.Now()
				err := a.run(ctx)
				if took := time.Since(start); !errors.Is(err, tc.err) || took != tc.takes || !slices.Equal(committed, tc.committed) {
					t.Errorf("got %v on %v after %v; want %v on %v after %v", err, committed, took, tc.err, tc.committed, tc.takes)
				}
			})
		})
	}
}
