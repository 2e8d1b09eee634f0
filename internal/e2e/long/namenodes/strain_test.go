package namenodes

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/wire/pb"
)

const leaseLifetime = 3 * time.Second

// strict is a NameNode that takes only small requests, grants short leases, and soon calls a node dead.
type strict struct{ *cluster.Cluster }

func TestStrictNameNode(t *testing.T) {
	s := strict{clustertest.Start(t, cluster.Options{
		Nameservices: []cluster.Nameservice{{SeparatePorts: true}},
		Conf: cluster.QuickDeath().With(cluster.Conf{
			"ipc.maximum.data.length":                        "8192",
			"dfs.namenode.full.block.report.lease.length.ms": fmt.Sprint(leaseLifetime.Milliseconds()),
			"dfs.namenode.startup.delay.block.deletion.sec":  "3600", // The planted replicas belong to no file.
			"dfs.permissions.enabled":                        "false",
		}),
	})}
	t.Run("lifelines", s.lifelines)
	t.Run("a report that is too large", s.oversizedReport)
	t.Run("a report that is cut short", s.interruptedReport)
}

// launch starts a node that does not know the NameNode's limit on requests, and stops it with the test.
func (s strict) launch(t *testing.T, volumes int, conf ...cluster.Conf) *cluster.Node {
	node, err := s.NewNode(cluster.NodeOptions{Volumes: disks(volumes), Conf: cluster.Conf{"ipc.maximum.data.length": ""}.With(conf...)})
	expect.OK(t, err)
	expect.OK(t, node.Launch(cluster.Ringnode))
	t.Cleanup(func() { expect.OK(t, node.Stop()) })
	return node
}

func (s strict) lifelines(t *testing.T) {
	var jammed atomic.Bool
	cleared := make(chan struct{})
	relayed := startRelay(t, s.NameNode, func(ctx context.Context, _ proto.Message, passOn func() error) error {
		if jammed.Load() {
			select {
			case <-cleared:
			case <-ctx.Done():
			}
		}
		return passOn()
	})
	with := s.launch(t, 1, relayed)
	without := s.launch(t, 1, relayed, cluster.Conf{"dfs.namenode.lifeline.rpc-address": ""})
	awaitFresh(t, s.Cluster, s.NameNode, with, without)

	jammed.Store(true)
	expect.OK(t, without.WaitDead(t.Context()))
	before := activityOf(t, with)
	eventually(t, s.Cluster, "two more lifelines", func() error {
		_, err := s.NameNode.Holdings(t.Context(), with)
		expect.OK(t, err)
		if now := activityOf(t, with); now.LifelinesNumOps < before.LifelinesNumOps+2 {
			return fmt.Errorf("it has gone from %+v to %+v", before, now)
		}
		return nil
	})

	close(cleared)
	awaitFresh(t, s.Cluster, s.NameNode, with, without)
	for node, want := range map[*cluster.Node]int{with: 1, without: 2} {
		if n := strings.Count(node.Log(), "registered with the NameNode"); n != want {
			t.Errorf("%v has registered %d times, want %d", node, n, want)
		}
	}
}

// replant restarts a node with so many more empty replicas on each volume. One takes nine bytes of a report.
func replant(t *testing.T, node *cluster.Node, firstID int, counts ...int) {
	expect.OK(t, node.Stop())
	id := firstID
	for i, count := range counts {
		finalized, err := filepath.Glob(filepath.Join(node.Volumes[i], "current/BP-*/current/finalized"))
		expect.OK(t, err)
		for range count {
			dir := fmt.Sprintf("%s/subdir%d/subdir%d", finalized[0], id>>16&31, id>>8&31)
			expect.OK(t, errors.Join(os.MkdirAll(dir, 0o755),
				os.WriteFile(fmt.Sprintf("%s/blk_%d", dir, id), nil, 0o644),
				os.WriteFile(fmt.Sprintf("%s/blk_%d_1001.meta", dir, id), []byte{0, 1, 2, 0, 0, 2, 0}, 0o644)))
			id++
		}
	}
	expect.OK(t, node.Launch(cluster.Ringnode))
}

func (s strict) oversizedReport(t *testing.T) {
	node := s.launch(t, 3)
	awaitFresh(t, s.Cluster, s.NameNode, node)
	awaitStorage := func(replicas, times int) {
		t.Helper()
		awaitLog(t, s.Cluster, s.NameNode, fmt.Sprintf(", blocks: %d,", replicas), times)
	}

	replant(t, node, 1<<30, 600, 601, 602) // Each fits, but no two do.
	for _, replicas := range []int{600, 601, 602} {
		awaitStorage(replicas, 1)
	}

	refusals := func() int { return len(tooLarge.FindAllString(s.NameNode.Log(), -1)) }
	refusedBefore, logged := refusals(), len(node.Log())
	replant(t, node, 1<<30+10_000, 600) // The first no longer does.
	awaitStorage(601, 2)
	awaitStorage(602, 2)
	awaitHeartbeats(t, s.Cluster, node, 12)
	if log := node.Log()[logged:]; !strings.Contains(log, "takes 10800 bytes") || !strings.Contains(log, "ipc.maximum.data.length") {
		t.Errorf("the node does not give the size of the one storage, and name the limit:\n%s", log)
	}
	// The pauses double from a second.
	if got, most := refusals()-refusedBefore, 1+int(math.Log2(1+time.Since(node.Started()).Seconds())); got < 2 || got > most {
		t.Errorf("the NameNode has refused %d calls, want 2 to %d", got, most)
	}
}

var tooLarge = regexp.MustCompile(`WARN.*is longer than maximum configured RPC length`)

// interruptedReport meddles with the second storage of twelve.
func (s strict) interruptedReport(t *testing.T) {
	for name, fault := range map[string]func(passOn func() error) error{
		"it outlasts the lease": func(passOn func() error) error {
			time.Sleep(leaseLifetime + 100*time.Millisecond) // The fault is the passing of this time.
			return passOn()
		},
		"it is lost":         func(func() error) error { return errors.New("lost") },
		"its answer is lost": func(passOn func() error) error { return errors.Join(passOn(), errors.New("lost")) },
	} {
		t.Run(name, func(t *testing.T) {
			var struck atomic.Uint64 // The lease at the time.
			var last atomic.Uint64
			var once sync.Once
			relayed := startRelay(t, s.NameNode, func(_ context.Context, request proto.Message, passOn func() error) error {
				report, ok := request.(*pb.BlockReportRequestProto)
				if !ok {
					return passOn()
				}
				last.Store(report.Context.GetLeaseId())
				call := passOn
				if report.Context.GetCurRpc() == 1 {
					once.Do(func() {
						struck.Store(last.Load())
						call = func() error { return fault(passOn) }
					})
				}
				return call()
			})
			node := s.launch(t, 12, relayed, cluster.Conf{"dfs.blockreport.split.threshold": "0"})
			awaitFresh(t, s.Cluster, s.NameNode, node)
			if struck.Load() == 0 || last.Load() == 0 || last.Load() == struck.Load() {
				t.Errorf("the report was cut short under lease %x, and ended under %x", struck.Load(), last.Load())
			}
		})
	}
}
