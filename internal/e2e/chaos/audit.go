package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	"ringnode/internal/cluster"
)

// audit checks a cluster with no faults and no load: what is on the disks, what the client reads, and what fsck says.
func (t *trial) audit(ctx context.Context) {
	if ctx.Err() != nil {
		return
	}
	log.Print("auditing")
	deadline := patiently()
	t.verdict.add(t.checkDisksAgree())
	for _, node := range t.cluster.Nodes() {
		_ = t.client.dfsadmin(ctx, "-triggerBlockReport", node.IPCAddr) // It only saves a wait for the next.
	}

	genStamps := map[int64]int64{}
	files, size := t.ledger.all(), 0
	for _, f := range files {
		blocks, err := t.auditFile(ctx, f, deadline)
		if err != nil {
			t.condemn(ctx, f, err)
		}
		for _, block := range blocks {
			genStamps[block.ID] = block.GenStamp
			size += int(block.NumBytes)
		}
	}

	// A condemned file stays in HDFS, and would only be found again.
	if t.verdict.err() == nil {
		err := errors.Join(
			retry(ctx, deadline, "fsck", func() error { return t.checkFsck(ctx) }),
			retry(ctx, deadline, "outdated replicas to be deleted", func() error { return t.checkNoStrays(genStamps) }))
		if ctx.Err() == nil {
			t.verdict.add(err)
		}
	}
	if t.verdict.err() == nil && ctx.Err() == nil {
		t.tally.add(cleanAudits, 1)
		log.Printf("%d files of %d blocks and %s read back; their replicas are whole, and fsck is healthy",
			len(files), len(genStamps), mebibytes(size))
	}
}

func (t *trial) auditFile(ctx context.Context, f *file, deadline time.Time) (blocks []cluster.LocatedBlock, err error) {
	if err := retry(ctx, deadline, "it to read back", func() error { return t.readBack(ctx, f) }); err != nil {
		return nil, err
	}
	var bad error // No wait mends it, but a repair could hide it.
	err = retry(ctx, deadline, "its replicas", func() (err error) {
		if blocks, err = t.checkStored(ctx, f); errors.Is(err, errBadReplica) {
			bad, err = err, nil
		}
		return err
	})
	return blocks, errors.Join(bad, err)
}

// checkStored returns the blocks of a closed file, if they are as the ledger says and fully replicated.
func (t *trial) checkStored(ctx context.Context, f *file) ([]cluster.LocatedBlock, error) {
	blocks, err := t.cluster.Blocks(ctx, f.path)
	if err != nil {
		return nil, err
	}
	content, _ := f.state()
	size := 0
	for _, block := range blocks {
		size += int(block.NumBytes)
	}
	if size != len(content) {
		return nil, fmt.Errorf("its blocks have %d bytes, want %d", size, len(content))
	}
	for _, block := range blocks {
		err = errors.Join(err, t.checkBlock(block, content[block.Offset:][:block.NumBytes]))
	}
	return blocks, err
}

// checkBlock looks at every disk, since the NameNode forgets a corrupt replica before it is deleted.
func (t *trial) checkBlock(block cluster.LocatedBlock, content []byte) (faults error) {
	if block.Corrupt || len(block.Nodes) < replication {
		faults = fmt.Errorf("%v is on %v, corrupt: %t", block.Block, block.Nodes, block.Corrupt)
	}
	for _, node := range t.cluster.Nodes() {
		r, err := findFinalized(node, block.Block)
		if err == nil {
			err = r.check(content)
		}
		switch listed := slices.Contains(block.Nodes, node); {
		case err == nil, !listed && errors.Is(err, os.ErrNotExist):
		case !listed && node.Make() == cluster.Java: // It stamps a replica before it truncates it, and may be between the two.
			faults = errors.Join(faults, fmt.Errorf("%v has yet to mend or delete %v", node, block.Block))
		default:
			faults = errors.Join(faults, err)
		}
	}
	return faults
}

func (t *trial) checkDisksAgree() error {
	var all []replica
	for _, node := range t.cluster.Nodes() {
		replicas, err := listReplicas(node)
		if err != nil {
			return err
		}
		all = append(all, replicas...)
	}
	return checkAgreement(all)
}

func (t *trial) checkFsck(ctx context.Context) error {
	report, err := t.cluster.Fsck(ctx, "/", "openforwrite")
	if err == nil && !report.Healthy() {
		err = errors.New(string(report))
	}
	return err
}

// checkNoStrays complains of a ringnode's replica of a deleted block, or with another generation stamp than its block.
func (t *trial) checkNoStrays(genStamps map[int64]int64) error {
	for _, node := range t.cluster.Nodes() {
		if node.Make() != cluster.Ringnode {
			continue
		}
		replicas, err := listReplicas(node)
		if err != nil {
			return err
		}
		for _, r := range replicas {
			if genStamps[r.id] != r.genStamp {
				return fmt.Errorf("%s is left", r.meta)
			}
		}
	}
	return nil
}
