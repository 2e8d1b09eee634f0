package main

import (
	"context"
	"errors"
	"log"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"

	"ringnode/internal/cluster"
)

// damager corrupts and deletes replicas. It never takes the last good one: it strikes one replica of a block that it
// has just found whole on three disks, and owns the file until that is so again. The disrupter may put the other two out of
// reach for a while, but brings them back.
type damager struct {
	*trial
	dice    *rand.Rand
	damages deck[damage]
}

type damage struct {
	name    string
	inflict func(r replica, offset int64) error // The offset lies within the block.
}

var damages = []damage{
	{"flipped bit", func(r replica, offset int64) error { return flipBit(r.data, offset) }},
	{"flipped checksum", func(r replica, offset int64) error {
		return flipBit(r.meta, int64(len(metaHeader))+offset/bytesPerChecksum*checksumSize)
	}},
	{"short block file", func(r replica, offset int64) error { return os.Truncate(r.data, offset) }},
	{"deleted replica", func(r replica, _ int64) error { return errors.Join(os.Remove(r.data), os.Remove(r.meta)) }},
}

type damagedReplica struct {
	block int64
	addr  string
}

func newDamager(t *trial, dice *rand.Rand) *damager {
	return &damager{t, dice, deck[damage]{cards: damages}}
}

func (d *damager) act(ctx context.Context) {
	sleep(ctx, around(d.dice, d.gap))
	f := d.ledger.take(d.dice)
	if f == nil {
		return
	}
	defer d.ledger.release(f)
	blocks, err := d.checkStored(ctx, f)
	if errors.Is(err, errBadReplica) {
		d.condemn(ctx, f, err)
	}
	if err != nil || len(blocks) == 0 { // An earlier fault's repairs may be under way.
		return
	}

	d.strike(f, pick(d.dice, blocks))
	err = retry(ctx, patiently(), "the damage to heal", func() error {
		if err := d.readBack(ctx, f); err != nil { // It starts at a random replica, so it meets the damage in the end.
			return err
		}
		_, err := d.checkStored(ctx, f)
		return err
	})
	if err != nil {
		d.condemn(ctx, f, err)
	}
}

func (d *damager) strike(f *file, block cluster.LocatedBlock) {
	node, damage := pick(d.dice, block.Nodes), d.damages.deal(d.dice)
	d.damaged.Store(damagedReplica{block.ID, node.Addr}, true)
	r, err := findFinalized(node, block.Block)
	if err == nil {
		err = damage.inflict(r, d.dice.Int64N(block.NumBytes))
	}
	switch {
	case err == nil:
		log.Printf("%s on %s: %v of %s", damage.name, describe(node), block.Block, f.path)
		d.tally.count(replicaFaults, damage.name+", "+node.Make().String())
	case !errors.Is(err, os.ErrNotExist): // The NameNode may just have had a surplus replica deleted.
		d.abort(err)
	}
}

func flipBit(path string, offset int64) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	var b [1]byte
	if _, err = file.ReadAt(b[:], offset); err == nil {
		_, err = file.WriteAt([]byte{b[0] ^ 1}, offset)
	}
	return errors.Join(err, file.Close())
}

var corruptionReport = regexp.MustCompile(`.*reportBadBlocks for block: \S*blk_(\d+)_\d+ on datanode: (\S+)`)

// falseAccusations returns the NameNode's log lines about corrupt replicas that the damager never touched. They lose
// nothing, and reads and copies cause a few by racing with truncates, appends and recoveries.
func (t *trial) falseAccusations() (lines []string) {
	for _, report := range corruptionReport.FindAllStringSubmatch(t.cluster.NameNode.Log(), -1) {
		block, _ := strconv.ParseInt(report[1], 10, 64)
		if _, damaged := t.damaged.Load(damagedReplica{block, report[2]}); !damaged {
			lines = append(lines, report[0])
		}
	}
	return lines
}
