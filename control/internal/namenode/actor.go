package namenode

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/control/internal/pace"
	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

const (
	// retryInterval is the pause after a call that failed.
	retryInterval = time.Second
	// refusalInterval is the pause after a failure that needs an operator.
	refusalInterval = 5 * time.Second
	// lastReportTimeout is how long a stop waits for a NameNode to take the last
	// incremental report. What it misses is in the next start's full report.
	lastReportTimeout = 2 * time.Second
)

// An actor's states, in Hadoop's words.
const (
	connecting = "CONNECTING"
	initFailed = "INIT_FAILED"
	running    = "RUNNING"
)

// Status is how things stand with one NameNode. A time is zero until the thing has happened.
type Status struct {
	Name    string // nameservice-namenode, or the one of those that it has, or empty.
	Address string
	Pool    string // Empty until the handshake.
	State   string // CONNECTING, INIT_FAILED or RUNNING.
	HAState string // active, standby or observer; empty until known.

	HeartbeatSent, HeartbeatAnswered, FullReportSent time.Time

	LargestReport int  // Bytes of replicas in the largest call of the last full report.
	Slow          bool // The NameNode counts this node as slow.
	Commands      int  // Replies whose commands wait for their turn.
	Pending       Pending
	Calls         [metrics.NumRates]rpc.Timing // This NameNode's part of the rates that concern NameNodes.
}

// registration is the node's standing with one NameNode. Each one replaces the last, whole.
type registration struct {
	proto  *pb.DatanodeRegistrationProto
	poolID string
	pool   Pool
	keys   *pb.ExportedBlockKeysProto // The NameNode's latest. They belong to the goroutine that sends heartbeats.
	// reports is a connection of their own, which a full report can fill for seconds. It ends with the
	// registration, so that none goes on waiting at an address that the NameNode has left.
	reports *rpc.Client
}

func (r *registration) extend(b hdfs.Block) hdfs.ExtendedBlock {
	return hdfs.ExtendedBlock{Pool: r.poolID, Block: b}
}

// actor is the node's side of one NameNode.
type actor struct {
	service *service
	opts    *Options
	address string
	log     *slog.Logger
	dismiss context.CancelFunc

	heartbeats  *rpc.Client
	outbox      *outbox
	commands    chan orders
	checking    atomic.Int32  // Transfers whose replica is being checked.
	hurry       chan struct{} // Holds a token when the next heartbeat should not wait.
	rivalPolled chan struct{} // Holds a token when a command that waits for other NameNodes should look again.

	outliersSent time.Time // Belongs to the goroutine of heartbeats.

	// Guarded by the service's lock.
	polled      bool  // It has had a heartbeat answered, or a call fail.
	polledAfter int64 // The last of these came after the replicas up to this generation stamp.
	impasse     error // Why it has come to a stop, until it registers.

	mu          sync.Mutex
	status      Status
	lifeline    string    // An address, or empty.
	lastContact time.Time // The last registration or heartbeat that the NameNode took.
}

func newActor(s *service, nn config.NameNode) *actor {
	opts, address := &s.manager.opts, nn.Address
	a := &actor{
		service:     s,
		opts:        opts,
		address:     address,
		log:         opts.Log.With("namenode", address),
		outbox:      newOutbox(s.manager.reports, opts.Clock),
		commands:    make(chan orders, maxQueuedOrders),
		hurry:       make(chan struct{}, 1),
		rivalPolled: make(chan struct{}, 1),
		status:      Status{Name: strings.Trim(s.id+"-"+nn.ID, "-"), Address: address, State: connecting},
	}
	a.heartbeats = a.newClient(address, rpc.DatanodeProtocol)
	return a
}

// observe counts a call, for the node and for this NameNode.
func (a *actor) observe(call metrics.Rate, took time.Duration) {
	a.opts.Metrics.Observe(call, took)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.status.Calls[call].Count++
	a.status.Calls[call].Total += took
}

func (a *actor) newClient(address, protocol string) *rpc.Client {
	opts := a.opts.Client
	opts.Address, opts.Protocol = address, protocol
	return rpc.NewClient(opts)
}

// run serves the NameNode until ctx ends or the whole node must stop, and says which.
func (a *actor) run(ctx context.Context) error {
	defer a.heartbeats.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// Reports outlive ctx by a little, so that the last ones can leave.
	reportCtx, stopReports := context.WithCancel(context.WithoutCancel(ctx))
	defer stopReports()

	var helpers sync.WaitGroup
	helpers.Go(func() { newReporter(a).run(reportCtx, ctx.Done()) })
	helpers.Go(func() { a.runCommands(ctx) })
	helpers.Go(func() { a.sendLifelines(ctx) })

	err := a.stayRegistered(ctx)

	stop()
	defer a.opts.Clock.AfterFunc(lastReportTimeout, stopReports)()
	helpers.Wait()
	a.outbox.unregistered()
	return err
}

func (a *actor) stayRegistered(ctx context.Context) error {
	for {
		reg, err := a.registerWithRetries(ctx)
		if err != nil {
			return err
		}
		err = a.sendHeartbeats(ctx, reg)
		if err != nil && !isRejection(err) {
			return err
		}
		a.outbox.unregistered()
		switch {
		case a.service.manager.doomed.Load():
			a.log.Info("the NameNode has written this node off")
			<-ctx.Done()
			return ctx.Err()
		case err == nil:
			a.log.Info("the NameNode asks for a new registration")
		default:
			a.log.Error("the NameNode rejects this node", "error", err)
			a.service.reachImpasse(a, err)
			if err := a.sleep(ctx, refusalInterval); err != nil {
				return err
			}
		}
	}
}

func (a *actor) settings() *config.Reports { return a.service.manager.reports() }

func (a *actor) update(edit func(*Status)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	edit(&a.status)
}

func (a *actor) snapshot() Status {
	a.mu.Lock()
	status := a.status
	a.mu.Unlock()
	status.Pool, status.Commands, status.Pending = a.service.poolID(), len(a.commands), a.outbox.pending()
	return status
}

func (a *actor) now() time.Time { return a.opts.Clock.Now() }

func (a *actor) sleep(ctx context.Context, d time.Duration) error {
	return pace.Sleep(ctx, a.opts.Clock, d)
}

// nudge leaves a token in a channel of one, unless one is there.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
