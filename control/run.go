// Package control is a DataNode's control plane: ordinary blocking Go that talks to
// NameNodes, leads block recoveries and serves the IPC and HTTP ports, around the
// event loops of package dataplane.
package control

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"ringnode/control/internal/ipc"
	"ringnode/control/internal/web"
	"ringnode/internal/config"
	"ringnode/internal/handover"
	"ringnode/internal/rpc"
	"ringnode/internal/systemd"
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

// Run is a whole DataNode. It returns nil after an orderly stop, which begins when ctx ends or an
// administrator orders it, and after it has handed over to another process. It returns an error if the
// node cannot start, has no block pool left to serve, or had to leave something unfinished to stop in time.
func Run(ctx context.Context, cfg *config.DataNode, log *slog.Logger, process *handover.Process) error {
	var draining sync.WaitGroup
	defer draining.Wait()
	ctx, end := context.WithCancel(ctx)
	defer end()

	for from := firstLegacy(cfg, process.Predecessor); ; {
		s, err := startServers(ctx, from, process, log)
		if err != nil && ctx.Err() != nil { // Told to stop while it waited for the KDC.
			return nil
		}
		if err != nil {
			return err
		}
		if err = s.comeIntoService(from); err == nil {
			from = s.serve()
		}
		if err != nil || from == nil {
			return errors.Join(err, s.shutDown(ctx))
		}

		stopped := s.running.Err() != nil
		draining.Go(func() { s.drain(ctx) })
		switch {
		case process.HandedOver():
			draining.Wait()
			return nil
		case stopped:
			from.settle(s)
			return s.order().cause
		}
		log.Warn("taking the volumes back")
	}
}

// servers is a node with all that runs around it. A process has several in turn if it takes its volumes back.
type servers struct {
	*node
	process *handover.Process
	ports   *ports
	ipc     *rpc.Server
	web     *web.Server

	inService  atomic.Bool
	lastReload atomic.Pointer[error] // Why it failed, if it did.

	stopNameNodes, stopUpkeep, stopReporting, stopMonitors func()
	nameNodesDone, upkeepDone                              *task
}

// startServers starts everything, with the ports bound and shut.
func startServers(ctx context.Context, from *legacy, process *handover.Process, log *slog.Logger) (*servers, error) {
	monitoring := newMonitoring(from.cfg, log)
	log = monitoring.logs.Logger()
	defer monitoring.logs.Flush()

	ports, err := openPorts(from.cfg, &process.Sockets, from.credentials, log)
	if err != nil {
		return nil, err
	}
	n, err := startNode(ctx, from, ports, &process.Sockets, monitoring, log)
	if err != nil {
		ports.close()
		return nil, err
	}
	s := &servers{node: n, process: process, ports: ports}
	s.stopMonitors = n.startMonitors()
	s.stopReporting = s.startReporting()
	s.ipc = ipc.Serve(ports.ipc, n.ipcOptions())
	s.web = web.Serve(ports.web(), n.withMonitoring(n.webOptions(s.ipc)))
	log.Info("listening", append([]any{"host", n.self.HostName, "data", n.plane.Addr()}, ports.describe()...)...)

	// The NameNodes outlast ctx, to hear of the replicas that the data port finishes as it stops.
	s.nameNodesDone, s.stopNameNodes = untilStopped(context.WithoutCancel(ctx), func(ctx context.Context) error {
		err := n.nameNodes.Run(ctx)
		if ctx.Err() == nil {
			n.stop(order{})
		}
		return err
	})
	s.upkeepDone, s.stopUpkeep = untilStopped(ctx, n.keepUp)
	return s, nil
}

// accept opens every port.
func (s *servers) accept() {
	s.plane.Accept()
	s.ports.setOpen(true)
}

// serve returns nil when the node is to stop, and its legacy once a reload has taken the volumes.
func (s *servers) serve() *legacy {
	for s.running.Err() == nil {
		select {
		case <-s.running.Done():
		case request := <-s.process.Requests():
			if left := s.reload(request); left != nil {
				return left
			}
		}
	}
	return nil
}

func (s *servers) shutDown(ctx context.Context) error {
	defer s.release()
	s.stop(order{})
	order := s.order()
	s.stopping.Store(true)
	s.log.Info("stopping", "forRestart", order.forRestart)
	s.process.Notify(systemd.Stopping, systemd.Status("Stopping"))
	s.process.Sockets.Close() // So that each port closes with its server.
	s.stopUpkeep()
	return errors.Join(order.cause, s.stopAll(ctx, order))
}

// release follows all else, since scripts take a free data port as the sign that the disks are free too.
func (s *servers) release() {
	s.stop(order{})
	s.stopReporting()
	s.stopMonitors()
	_ = s.plane.Close() // Nothing was written.
	s.ports.close()
	s.logs.Flush()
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
