package control

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"ringnode/internal/handover"
	"ringnode/internal/systemd"
)

const (
	// yieldTimeout is the time that the data port gives its clients, and as much again for its disks.
	yieldTimeout = 10 * time.Second
	// ipcSettleTime is for callers that are connected to make their call. Readers hang up after one; DataNodes linger.
	ipcSettleTime = 2 * time.Second
	// readDrainTimeout bounds the reads that go on after a handover. A block takes far less, unless its reader has paused.
	readDrainTimeout = time.Minute
	// webDrainTimeout is far longer, since a WebHDFS call moves a whole file, and its client cannot resume it.
	webDrainTimeout = time.Hour
)

// reload hands the node over to a new process. It returns nil if these servers still have the
// volumes. Otherwise it returns what they leave to the next, should the new process have failed.
func (s *servers) reload(request *handover.Request) *legacy {
	s.log.Info("reloading", "pid", os.Getpid())
	s.process.Notify(systemd.Reloading(), systemd.Status("Reloading"))
	successor, err := s.prepareSuccessor(request.Timeout)
	if err != nil {
		s.reloadFailed(request, err)
		return nil
	}

	left, err := s.giveUpVolumes(request.Timeout)
	if err == nil {
		s.log.Info("gave up the volumes", "successor", successor.PID)
		err = successor.TakeOver(s.running, left.writable)
	}
	if err != nil {
		err = successor.Dismiss(s.running, err)
		left.request, left.failure = request, err
		return left
	}
	left.endStandIn()
	s.log.Info("handed over", "successor", successor.PID, "version", successor.Release)
	request.Answer(successor.Outcome, nil)
	return left
}

// prepareSuccessor takes the steps that can be undone, and undoes them if one fails.
func (s *servers) prepareSuccessor(timeout time.Duration) (*handover.Successor, error) {
	pools := keysOf(&s.served)
	if s.cfg.Storage.Rollback && len(pools) < len(s.nameNodes.Nameservices()) {
		return nil, errors.New("the node has yet to finish its -rollback, which a new process would not repeat")
	}
	successor, err := s.process.StartSuccessor(s.running, pools, timeout)
	if err != nil {
		return nil, err
	}
	s.ports.setOpen(false)
	ctx, cancel := context.WithTimeout(s.running, yieldTimeout)
	defer cancel()
	if err := s.plane.Yield(ctx); err != nil {
		s.accept()
		return nil, successor.Dismiss(s.running, err)
	}
	return successor, nil
}

// giveUpVolumes stops all that could touch them, and unlocks them. Even after an error these servers are of no more use.
func (s *servers) giveUpVolumes(timeout time.Duration) (*legacy, error) {
	ctx, cancel := context.WithTimeout(s.running, timeout)
	defer cancel()
	s.stopUpkeep()
	settling, settled := context.WithTimeout(ctx, ipcSettleTime)
	defer settled()
	s.ports.ipc.awaitEmpty(settling)
	ipcErr := s.ipc.Close(ctx)
	upkeepErr := s.upkeepDone.wait(ctx)

	left := s.bequeath()
	s.stopNameNodes() // Which sends the last incremental reports.
	nameNodeErr := s.nameNodesDone.wait(ctx)
	storeErr := inBackground(s.store.Close).wait(s.running) // It has a limit of its own, and nobody can load before it ends.
	for _, pool := range s.store.Pools() {
		left.writable[pool.ID()] = pool.Writable()
	}
	if err := errors.Join(ipcErr, upkeepErr, nameNodeErr, storeErr); err != nil {
		return left, fmt.Errorf("the running node could not free the volumes: %w", err)
	}
	return left, nil
}

func (s *servers) reloadFailed(request *handover.Request, cause error) {
	if s.running.Err() != nil {
		request.Answer(handover.Outcome{}, fmt.Errorf("the node is stopping: %w", cause))
		return
	}
	s.log.Error("the reload failed; this process goes on", "pid", os.Getpid(), "cause", cause)
	s.lastReload.Store(&cause)
	s.process.Notify(systemd.Ready, systemd.Status(s.condition()))
	request.Answer(handover.Outcome{}, fmt.Errorf("%w\nProcess %d goes on serving", cause, os.Getpid()))
}

// drain lets the reads and HTTP requests of servers that have given up the volumes come to their end.
func (s *servers) drain(ctx context.Context) {
	defer s.release()
	s.stopReporting()
	_ = s.plane.Close() // Others have the sockets now.
	s.ports.each((*gate).letGo)

	var reads sync.WaitGroup
	reads.Go(func() { s.drainReads(ctx) })
	s.drainWeb(ctx)
	reads.Wait()
}

func (s *servers) drainReads(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, readDrainTimeout)
	defer cancel()
	if s.plane.AwaitReads(ctx) != nil {
		s.log.Info("cutting off the reads that are left; their clients will connect again", "reads", s.plane.Load().Connections)
	}
	if err := within(dataPortStopTimeout, func(ctx context.Context) error { return s.plane.Shutdown(ctx, false) }); err != nil {
		s.log.Warn("leaving reads behind", "error", err)
	}
}

func (s *servers) drainWeb(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, webDrainTimeout)
	defer cancel()
	s.web.EndKeepAlives()
	s.ports.each(func(g *gate) { g.awaitEmpty(ctx) })
	_ = s.web.Close() // Its listeners do not fail to close.
	s.stopWebHDFS()
}
