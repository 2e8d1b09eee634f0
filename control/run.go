// Package control is a DataNode's control plane: ordinary blocking Go that talks to
// NameNodes, leads block recoveries and serves the IPC and HTTP ports, around the
// event loops of package dataplane.
package control

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"ringnode/control/internal/ipc"
	"ringnode/control/internal/web"
	"ringnode/internal/config"
	"ringnode/internal/rpc"
)

// How long each step of a stop may take. Together they stay below the 20 s or
// more that service managers allow, whichever disk or NameNode is frozen.
const (
	dataPortStopTimeout = 6 * time.Second
	upkeepStopTimeout   = 3 * time.Second
	nameNodeStopTimeout = 3 * time.Second
	ipcStopTimeout      = time.Second
	storeStopTimeout    = 3 * time.Second
)

// lastScrapeTime is how long /jmx still names the volumes that have brought the node down, as Java's does. A signal ends it.
const lastScrapeTime = 5 * time.Second

// Run is a whole DataNode. It returns nil after an orderly stop, which begins when ctx
// ends or an administrator orders it. It returns an error if the node cannot start, has
// no block pool left to serve, or had to leave something unfinished to stop in time.
func Run(ctx context.Context, cfg *config.DataNode, log *slog.Logger) error {
	monitoring := newMonitoring(cfg, log)
	defer monitoring.logs.Flush()
	log = monitoring.logs.Logger()

	ports, err := openPorts(cfg, log)
	if err != nil {
		return err
	}
	defer ports.close()

	ctx, end := context.WithCancel(ctx)
	defer end()
	n, err := startNode(ctx, cfg, ports, monitoring, log)
	if err != nil && ctx.Err() != nil { // Told to stop while it waited for the KDC.
		return nil
	}
	if err != nil {
		return err
	}
	defer func() { _ = n.plane.Close() }() // After the stop has released all else.
	stopMonitors := n.startMonitors()
	defer stopMonitors()
	s := &servers{node: n, ipc: ipc.Serve(ports.ipc, n.ipcOptions())}
	s.web = web.Serve(ports.web(), n.withMonitoring(n.webOptions(s.ipc)))
	log.Info("listening", append([]any{"host", n.self.HostName, "data", n.plane.Addr()}, ports.describe()...)...)

	// The NameNodes outlast ctx, to hear of the replicas that the data port finishes as it stops.
	nameNodeCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	s.stopNameNodes = cancel
	s.nameNodesDone = inBackground(func() error { return n.nameNodes.Run(nameNodeCtx) })

	upkeepCtx, stopUpkeep := context.WithCancel(ctx)
	defer stopUpkeep()
	s.upkeepDone = inBackground(func() error { return n.keepUp(upkeepCtx) })

	var order order
	select {
	case <-ctx.Done():
	case order = <-n.orders:
	case <-s.nameNodesDone.done:
	}
	n.stopping.Store(true)
	log.Info("stopping", "forRestart", order.forRestart)
	stopUpkeep()
	return errors.Join(order.cause, s.stopAll(ctx, order))
}

// servers is a node with all that runs around it.
type servers struct {
	*node
	ipc           *rpc.Server
	web           *web.Server
	stopNameNodes func()
	nameNodesDone *task
	upkeepDone    *task
}

func (s *servers) stopAll(ctx context.Context, order order) error {
	planeErr := within(dataPortStopTimeout, func(ctx context.Context) error { return s.plane.Shutdown(ctx, order.forRestart) })
	upkeepErr := within(upkeepStopTimeout, s.upkeepDone.wait) // Before the pools are unloaded.
	s.stopNameNodes()
	nameNodeErr := within(nameNodeStopTimeout, s.nameNodesDone.wait)
	if errors.Is(order.cause, errTooManyFailedVolumes) {
		s.pause(ctx, lastScrapeTime, nil)
	}
	webErr := s.web.Close()
	s.stopWebHDFS()
	// Late, since upgrade scripts take a closed IPC port as the sign to start the next DataNode.
	ipcErr := within(ipcStopTimeout, s.ipc.Close)

	var storeErr error
	if planeErr == nil { // While writes are in flight, the volumes stay locked against a successor.
		storeErr = within(storeStopTimeout, inBackground(s.store.Close).wait)
	}
	return errors.Join(nameNodeErr, planeErr, upkeepErr, webErr, ipcErr, storeErr)
}

var errStuck = errors.New("gave up waiting for the storage, which is still loading or has a hung disk")

func within(limit time.Duration, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return step(ctx)
}

// task is a call that can wait on a disk for ever, and so may have to be left behind.
type task struct {
	done chan struct{}
	err  error
}

func inBackground(call func() error) *task {
	t := &task{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		t.err = call()
	}()
	return t
}

func (t *task) wait(ctx context.Context) error {
	select {
	case <-t.done:
		return t.err
	case <-ctx.Done():
		return errStuck
	}
}
