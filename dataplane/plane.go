package dataplane

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/dataplane/internal/engine"
	"ringnode/internal/budget"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/token"
)

// Plane is the data port and the loops that serve it. Any goroutine may call its methods.
type Plane struct {
	options   Options
	socket    engine.SocketOptions
	address   netip.AddrPort
	ports     ports
	closePort chan func() error // Filled when the loops stop accepting.

	machine     Machine
	loops       []*loop // One for each core.
	volumeLoops volumeLoops
	log         *backgroundLog
	running     sync.WaitGroup // The loops.

	poolsMu sync.Mutex // Orders changes; the loops only load.
	pools   atomic.Pointer[map[string]*servedPool]

	limits      atomic.Pointer[Limits]
	peerWatcher atomic.Pointer[func(hdfs.DatanodeID, time.Duration)]

	buffers, largeMessages *budget.Budget
	writeDescriptors       atomic.Int64

	segments segmentRegistry
	erasure  erasureWork

	connections, readers, writers, responders, transfers, movers atomic.Int64

	balancerThrottle, transferThrottle, writeThrottle, readThrottle throttle
}

// servedPool is a block pool whose NameNode has registered this node.
type servedPool struct {
	*store.Pool
	self hdfs.DatanodeID
}

// Start listens on the data port and runs the loops.
func Start(options Options) (*Plane, error) {
	newEngine, err := engineMaker(options.Engine, options.Log)
	if err != nil {
		return nil, err
	}
	return start(options, newEngine)
}

func start(options Options, newEngine func(engine.Options) (engine.Engine, error)) (*Plane, error) {
	return startOn(thisMachine{newEngine: newEngine}, options, (*Plane).listen)
}

func startOn(m Machine, options Options, listen func(*Plane) error) (*Plane, error) {
	if options.Keys == nil {
		options.Keys = token.NoKeys()
	}
	p := &Plane{options: options, machine: m, socket: engine.SocketOptions{
		NoDelay: options.NoDelay, SendBuffer: options.SendBufferSize, ReceiveBuffer: options.ReceiveBufferSize,
	}}
	p.closePort = make(chan func() error, 1)
	p.pools.Store(&map[string]*servedPool{})
	p.buffers, p.largeMessages = budget.New(options.BufferMemory), budget.New(largeMessageMemory)
	p.SetLimits(options.Limits)
	p.WatchPeers(nil)
	p.erasure.init(&options.Erasure)
	p.SetBalancerBandwidth(options.BalancerBandwidth)
	p.log = &backgroundLog{logger: options.Log, machine: m}

	loops := options.Loops
	if loops <= 0 {
		loops = cpus
	}
	var err error
	for len(p.loops) < loops && err == nil {
		var l *loop
		if l, err = startLoop(p, options.Metrics.NewShard(), engine.Options{}); err == nil {
			p.loops = append(p.loops, l)
		}
	}
	if err != nil && len(p.loops) > 0 {
		p.log.warn("going on with fewer loops", "loops", len(p.loops), "wanted", loops, "cause", err)
	}
	if len(p.loops) > 0 {
		err = listen(p)
	}
	if err != nil {
		return nil, errors.Join(err, p.Shutdown(context.Background(), false))
	}
	return p, nil
}

// Addr is the address of the data port.
func (p *Plane) Addr() netip.AddrPort { return p.address }

// ServePool opens a block pool to requests, with the identity under which its NameNode knows this node.
func (p *Plane) ServePool(pool *store.Pool, self hdfs.DatanodeID) {
	p.changePools(func(pools map[string]*servedPool) { pools[pool.ID()] = &servedPool{pool, self} })
}

// WithdrawPool ends the operations on a block pool, and takes no more.
func (p *Plane) WithdrawPool(id string) {
	p.changePools(func(pools map[string]*servedPool) { delete(pools, id) })
	p.endWhere(errPoolGone, func(s *scope) bool { return s.pool != nil && s.pool.ID() == id })
}

func (p *Plane) changePools(change func(map[string]*servedPool)) {
	p.poolsMu.Lock()
	defer p.poolsMu.Unlock()
	pools := maps.Clone(*p.pools.Load())
	change(pools)
	p.pools.Store(&pools)
}

func (p *Plane) pool(id string) *servedPool { return (*p.pools.Load())[id] }

// Load is how busy a [Plane] is.
type Load struct {
	Connections int // Accepted and still open.
	Responders  int // Writes that send acks.
	Transfers   int // Replicas on their way to other nodes.
}

// Load reports how busy the plane is. It never blocks.
func (p *Plane) Load() Load {
	return Load{int(p.connections.Load()), int(p.responders.Load()), int(p.transfers.Load())}
}

var (
	errEvicted    = errors.New("the writer was evicted")
	errVolumeGone = errors.New("the volume has left service")
	errPoolGone   = errors.New("the block pool is no longer served")
	errShutdown   = errors.New("the DataNode is shutting down")
)

// EvictWriters closes every connection that writes a replica, so that its client moves to other nodes.
func (p *Plane) EvictWriters() {
	p.endWhere(errEvicted, func(s *scope) bool { return s.writes })
}

// DropVolume ends every read and write on a volume that has left service, so that its files get closed.
func (p *Plane) DropVolume(v *store.Volume) {
	p.endWhere(errVolumeGone, func(s *scope) bool { return s.volume == v })
	for _, l := range p.allLoops() {
		l.post(l.closeLoanFiles)
	}
}

func (p *Plane) endWhere(reason error, affected func(*scope) bool) {
	for _, l := range p.allLoops() {
		l.post(func() {
			for _, s := range l.scopes {
				if affected(s) {
					s.end(reason)
				}
			}
		})
	}
}

// Shutdown ends all work and waits for the loops. Before a restart it tells the
// clients that are writing, and keeps their replicas open to them. The data port
// turns connections away, and stays bound until [Plane.Close].
func (p *Plane) Shutdown(ctx context.Context, forRestart bool) error {
	p.volumeLoops.stop()
	for _, l := range p.allLoops() {
		l.post(func() { l.stop(forRestart) })
	}
	stopped := make(chan struct{})
	go func() {
		p.running.Wait()
		p.log.close()
		close(stopped)
	}()
	select {
	case <-stopped:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the data port still has I/O in flight: %w", context.Cause(ctx))
	}
}

// Close frees the data port after [Plane.Shutdown] or [Plane.Yield]. Call it last of all: scripts
// take a free port as the sign that another DataNode can start on the same disks.
func (p *Plane) Close() error {
	select {
	case closePort := <-p.closePort:
		return errors.Join(closePort(), p.closePorts())
	default:
		return p.closePorts()
	}
}

func (p *Plane) allLoops() []*loop { return append(p.volumeLoops.all(), p.loops...) }
