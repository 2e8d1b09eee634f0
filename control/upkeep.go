package control

import (
	"context"
	"sync"
)

// keepUp does the work that nobody asks for, until ctx ends.
func (n *node) keepUp(ctx context.Context) {
	var chores sync.WaitGroup
	for _, chore := range []func(context.Context){n.rollPeers, n.compareDisks} {
		chores.Go(func() { chore(ctx) })
	}
	chores.Wait()
}
