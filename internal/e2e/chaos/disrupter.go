package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"slices"
	"time"

	"ringnode/internal/cluster"
)

const (
	// The load runs flat out for rushLength around the start of each fault, so that it meets packets in flight.
	rushLength = 600 * time.Millisecond
	rushLead   = 450 * time.Millisecond

	shortFreeze = 3 * time.Second
	downtime    = 2 * time.Second
)

// disrupter kills, freezes and restarts daemons. It has fewer down at a time than a block has replicas, and takes
// nothing from a disk.
type disrupter struct {
	*trial
	dice   *rand.Rand
	faults deck[disruption]
}

type disruption struct {
	name    string
	victim  func() *cluster.Node // Nil for the NameNode.
	inflict func(context.Context, *cluster.Node) error
}

// A stopper ends a DataNode's process.
type stopper func(context.Context, *cluster.Node) error

func newDisrupter(t *trial, dice *rand.Rand) *disrupter {
	d := &disrupter{trial: t, dice: dice}
	killed := disruption{"kill -9", d.mortal, d.restart(kill)}
	d.faults.cards = []disruption{
		killed, killed,
		{"double kill -9", d.mortal, d.killTwo},
		{"orderly restart", d.mortal, d.restart(terminate)},
		{"restart for upgrade", d.mortal, d.restart(d.stopForUpgrade)},
		{"swap of make", d.swappable, d.swapMake},
		{"short freeze", d.anyNode, d.freeze(shortFreeze)},
		{"long freeze", d.anyNode, d.freeze(longFreeze)},
		{"kill -9", nil, d.restartNameNode},
	}
	return d
}

func (d *disrupter) act(ctx context.Context) {
	fault := d.faults.deal(d.dice)
	sleep(ctx, around(d.dice, d.gap))
	d.rushUntil.Store(time.Now().Add(rushLength).UnixNano())
	if !sleep(ctx, rushLead) {
		return
	}

	var node *cluster.Node
	name, kind := "the NameNode", "NameNode"
	if fault.victim != nil {
		node = fault.victim()
		name, kind = describe(node), node.Make().String()
	}
	log.Printf("%s of %s", fault.name, name)
	d.tally.count(processFaults, fault.name+", "+kind)

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := fault.inflict(ctx, node)
	if err == nil {
		err = d.cluster.WaitReady(ctx)
	}
	if err != nil {
		d.abort(fmt.Errorf("%s of %s: %w", fault.name, name, err))
	}
}

// pace makes one of the load's pauses, unless a fault is about to strike.
func (t *trial) pace(ctx context.Context, pause time.Duration) {
	if time.Now().UnixNano() > t.rushUntil.Load() {
		sleep(ctx, pause)
	}
}

func describe(node *cluster.Node) string { return fmt.Sprintf("%v (%v)", node, node.Make()) }

// mortals returns the nodes that may be stopped, but for those of some makes.
func (d *disrupter) mortals(except ...cluster.Make) []*cluster.Node {
	return slices.DeleteFunc(d.cluster.Nodes(), func(node *cluster.Node) bool {
		return node == d.survivor || slices.Contains(except, node.Make())
	})
}

func (d *disrupter) mortal() *cluster.Node { return pick(d.dice, d.mortals()) }

func (d *disrupter) anyNode() *cluster.Node {
	return pick(d.dice, []*cluster.Node{d.survivor, d.mortal()})
}

// swappable keeps both makes in the cluster.
func (d *disrupter) swappable() *cluster.Node {
	if java := d.mortals(cluster.Ringnode); len(java) == javaNodes {
		return pick(d.dice, java)
	}
	return pick(d.dice, d.mortals(cluster.Java))
}

func kill(_ context.Context, node *cluster.Node) error { return node.Kill() }

func terminate(_ context.Context, node *cluster.Node) error {
	if err := node.Stop(); node.Make() == cluster.Ringnode {
		return err
	}
	return nil // How the Java DataNode stops is not on trial.
}

func (d *disrupter) stopForUpgrade(ctx context.Context, node *cluster.Node) error {
	node.ExpectExit()
	_ = retry(ctx, patiently(), "the order to stop", func() error { // The wait below fails too if this does.
		if !node.Running() { // It obeyed, and its answer was lost.
			return nil
		}
		return d.client.dfsadmin(ctx, "-shutdownDatanode", node.IPCAddr, "upgrade")
	})
	status, err := node.WaitExit(ctx)
	if err == nil && status != 0 && node.Make() == cluster.Ringnode {
		err = fmt.Errorf("exit status %d", status)
	}
	return err
}

func (d *disrupter) restart(stop stopper) func(context.Context, *cluster.Node) error {
	return func(ctx context.Context, node *cluster.Node) error { return d.replace(ctx, node, stop, node.Make()) }
}

func (d *disrupter) killTwo(ctx context.Context, node *cluster.Node) error {
	second := pick(d.dice, slices.DeleteFunc(d.mortals(), func(other *cluster.Node) bool { return other == node }))
	log.Printf("and of %s", describe(second))
	return errors.Join(second.Kill(), d.replace(ctx, node, kill, node.Make()), second.Launch(second.Make()))
}

func (d *disrupter) swapMake(ctx context.Context, node *cluster.Node) error {
	other := cluster.Java
	if node.Make() == cluster.Java {
		other = cluster.Ringnode
	}
	return d.replace(ctx, node, pick(d.dice, []stopper{kill, terminate, d.stopForUpgrade}), other)
}

func (d *disrupter) replace(ctx context.Context, node *cluster.Node, stop stopper, next cluster.Make) error {
	if err := stop(ctx, node); err != nil {
		return err
	}
	sleep(ctx, pick(d.dice, []time.Duration{0, downtime}))
	return node.Launch(next)
}

func (d *disrupter) freeze(length time.Duration) func(context.Context, *cluster.Node) error {
	return func(ctx context.Context, node *cluster.Node) error {
		err := node.Freeze()
		sleep(ctx, length)
		return errors.Join(err, node.Thaw())
	}
}

func (d *disrupter) restartNameNode(ctx context.Context, _ *cluster.Node) error {
	d.client.locations.Lock()
	defer d.client.locations.Unlock()
	if err := d.cluster.NameNode.Kill(); err != nil {
		return err
	}
	return d.cluster.NameNode.Start(ctx)
}
