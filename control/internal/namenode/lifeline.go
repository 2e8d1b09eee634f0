package namenode

import (
	"context"
	"time"

	"ringnode/internal/metrics"
	"ringnode/internal/wire/pb"
)

const lifelineProtocol = "org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol"

func (a *actor) setLifeline(address string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lifeline = address
}

func (a *actor) noteContact() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastContact = a.now()
}

// nextLifeline returns where lifelines go, and when the first is due unless a heartbeat is answered before.
func (a *actor) nextLifeline() (address string, due time.Time) {
	settings := a.settings()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.lifeline, a.lastContact.Add(settings.HeartbeatInterval + settings.LifelineInterval)
}

// sendLifelines keeps a NameNode that is too busy for heartbeats from declaring the node dead.
func (a *actor) sendLifelines(ctx context.Context) {
	trouble := a.newTrouble("a lifeline failed; will keep trying")
	for {
		pause := a.settings().LifelineInterval
		address, due := a.nextLifeline()
		if wait := due.Sub(a.now()); wait > 0 {
			pause = wait
			trouble.clear()
		} else if reg := a.outbox.registration(); reg != nil && address != "" {
			if err := a.sendLifeline(ctx, reg, address); err != nil && ctx.Err() == nil {
				trouble.report(err)
				pause = min(pause, retryInterval)
			}
		}
		if a.sleep(ctx, pause) != nil {
			return
		}
	}
}

// sendLifeline dials each time: lifelines are rare, and their address may have changed.
func (a *actor) sendLifeline(ctx context.Context, reg *registration, address string) error {
	client := a.newClient(address, lifelineProtocol)
	defer client.Close()
	start := a.now()
	if err := client.Call(ctx, "sendLifeline", a.heartbeatRequest(reg), new(pb.LifelineResponseProto)); err != nil {
		return err
	}
	a.observe(metrics.Lifelines, a.now().Sub(start))
	return nil
}
