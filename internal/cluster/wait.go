package cluster

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// waitLimit bounds a wait whose context has no deadline. It is generous, since only a failure ever reaches it.
	waitLimit = 2 * time.Minute
	// Polls slow down as a wait goes on, so that they take little CPU from what they wait for.
	firstPoll, slowestPoll = 5 * time.Millisecond, 200 * time.Millisecond
)

// poll calls done until it returns true or an error.
func poll(ctx context.Context, what string, done func(context.Context) (bool, error)) error {
	if _, limited := ctx.Deadline(); !limited {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, waitLimit)
		defer cancel()
	}
	for pause := firstPoll; ; pause = min(2*pause, slowestPoll) {
		ok, err := done(ctx)
		if err != nil {
			return fmt.Errorf("wait for %s: %w", what, err)
		}
		if ok {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("wait for %s: %w", what, ctx.Err())
		case <-time.After(pause):
		}
	}
}

// WaitFor calls check until it returns nil. It gives up, with check's last complaint, when a daemon crashes, when ctx
// ends, or after two minutes if ctx has no deadline.
func (c *Cluster) WaitFor(ctx context.Context, what string, check func(context.Context) error) error {
	var complaint error
	err := poll(ctx, what, func(ctx context.Context) (bool, error) {
		err := check(ctx)
		if err == nil {
			return true, nil
		}
		if ctx.Err() == nil || complaint == nil {
			complaint = err
		}
		return false, c.crashes()
	})
	if err != nil {
		return fmt.Errorf("%w; last seen: %w", err, complaint)
	}
	return nil
}

// WaitReady waits until each NameNode in service has a block report from every DataNode process that is not frozen,
// and has left safe mode.
func (c *Cluster) WaitReady(ctx context.Context) error {
	for _, node := range c.Nodes() {
		if !node.awake() {
			continue
		}
		if _, err := node.WaitReported(ctx); err != nil {
			return err
		}
	}
	for _, nn := range c.inService() {
		if err := nn.WaitUp(ctx); err != nil {
			return err
		}
		if err := nn.WaitState(ctx, "safe mode to end", func(s State) bool { return s.FSState == "Operational" }); err != nil {
			return err
		}
	}
	return c.crashes()
}

// inService returns the NameNodes to wait for. One of several may be down on purpose.
func (c *Cluster) inService() []*NameNode {
	if awake := slices.DeleteFunc(slices.Clone(c.NameNodes), func(nn *NameNode) bool { return !nn.awake() }); len(awake) > 0 {
		return awake
	}
	return c.NameNodes
}

// WaitUp waits until the NameNode answers calls.
func (nn *NameNode) WaitUp(ctx context.Context) error {
	return nn.cluster.WaitFor(ctx, nn.name+" to start", func(ctx context.Context) error {
		_, err := nn.lastReports(ctx)
		return err
	})
}

// WaitState waits until the active NameNode's summary satisfies a condition.
func (c *Cluster) WaitState(ctx context.Context, what string, holds func(State) bool) error {
	return c.Active().WaitState(ctx, what, holds)
}

// WaitState waits until the NameNode's summary satisfies a condition.
func (nn *NameNode) WaitState(ctx context.Context, what string, holds func(State) bool) error {
	return nn.cluster.WaitFor(ctx, what, func(ctx context.Context) error {
		state, err := nn.State(ctx)
		if err == nil && !holds(state) {
			err = fmt.Errorf("%s has %+v", nn.name, state)
		}
		return err
	})
}

// WaitReplication waits until the NameNode knows of exactly so many good replicas of each block of a file.
func (c *Cluster) WaitReplication(ctx context.Context, path string, replicas int) error {
	return c.WaitFor(ctx, fmt.Sprintf("%d replicas of %s", replicas, path), func(ctx context.Context) error {
		blocks, err := c.Blocks(ctx, path)
		for _, block := range blocks {
			if block.Corrupt || len(block.Nodes) != replicas {
				return fmt.Errorf("%v is on %v, corrupt: %t", block.ExtendedBlock, block.Nodes, block.Corrupt)
			}
		}
		return err
	})
}

// WaitReported waits until each of the node's NameNodes that is in service has processed a full block report from its
// current process, and returns when the last did.
func (n *Node) WaitReported(ctx context.Context) (last time.Time, err error) {
	for _, nn := range n.cluster.inService() {
		if !slices.Contains(strings.Split(n.Conf[keyNameservices], ","), nn.Nameservice) && nn.Nameservice != "" {
			continue
		}
		err := n.cluster.WaitFor(ctx, "a block report from "+n.name+" at "+nn.name, func(ctx context.Context) error {
			reports, err := nn.lastReports(ctx)
			if err == nil && !reports[n.Addr].After(n.Started()) {
				err = fmt.Errorf("none since it started; %d nodes are live", len(reports))
			}
			if reports[n.Addr].After(last) {
				last = reports[n.Addr]
			}
			return err
		})
		if err != nil {
			return last, err
		}
	}
	return last, nil
}

// WaitDead waits until the NameNode has given up on the node. See [QuickDeath].
func (n *Node) WaitDead(ctx context.Context) error {
	return n.cluster.WaitFor(ctx, n.name+" to be declared dead", func(ctx context.Context) error {
		reports, err := n.cluster.Active().lastReports(ctx)
		if _, live := reports[n.Addr]; live {
			return fmt.Errorf("%s is live", n.Addr)
		}
		return err
	})
}
