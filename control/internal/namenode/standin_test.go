package namenode

import (
	"context"
	"sync"
	"testing"
)

func TestStandInSendsHeartbeatsAndObeysNothing(t *testing.T) {
	t.Parallel()
	nn := newNameNode(t)
	node := new(fakeNode).serve(t, nn)
	standIn := node.StandIn()
	node.stop()
	if err := <-node.ended; err != nil {
		t.Fatal(err)
	}
	heartbeats, registrations := len(nn.heartbeats.all()), len(nn.registrations.all())
	nn.orders <- registerCommand()

	ctx, stop := context.WithCancel(t.Context())
	var beating sync.WaitGroup
	beating.Go(func() { standIn(ctx) })
	last := nn.heartbeats.await(t, heartbeats+3)[heartbeats+2]
	stop()
	beating.Wait()
	if len(last.Reports) != len(nn.heartbeats.all()[0].Reports) || last.GetRequestFullBlockReportLease() || len(nn.registrations.all()) != registrations {
		t.Errorf("it has sent {%v}, and registered %d times", last, len(nn.registrations.all())-registrations)
	}
}
