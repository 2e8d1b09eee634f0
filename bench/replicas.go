package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sync/errgroup"

	"ringnode/checksum"
)

const (
	firstBlockID = 1<<30 + 1 // As on a new NameNode.
	genStamp     = 1001
	replicaBytes = 10 << 10
	idsPerRun    = 256 // So many ids in a row share a directory.
)

// makeReplicas makes tree a "finalized" directory of sound replicas, unless an earlier run left it. The block files
// are holes, which read as zeros and take no space.
func makeReplicas(ctx context.Context, tree string, count int) error {
	if _, err := os.Stat(tree); err == nil {
		return nil
	}
	log.Printf("making %d replicas", count)
	partial := tree + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	meta := metaOfZeros()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.NumCPU())
	for first, end := firstBlockID, firstBlockID+count; first < end; {
		from, to := first, min(first-first%idsPerRun+idsPerRun, end)
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return makeRun(partial, from, to, meta)
		})
		first = to
	}
	if err := group.Wait(); err != nil {
		return errors.Join(err, os.RemoveAll(partial))
	}
	return os.Rename(partial, tree)
}

func makeRun(tree string, from, to int, meta []byte) error {
	dir := filepath.Join(tree, fmt.Sprintf("subdir%d/subdir%d", from>>16&31, from>>8&31))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for id := from; id < to; id++ {
		data, err := os.Create(fmt.Sprintf("%s/blk_%d", dir, id))
		if err != nil {
			return err
		}
		metaPath := fmt.Sprintf("%s_%d.meta", data.Name(), genStamp)
		if err := errors.Join(data.Truncate(replicaBytes), data.Close(), os.WriteFile(metaPath, meta, 0o644)); err != nil {
			return err
		}
	}
	return nil
}

func metaOfZeros() []byte {
	const metaVersion = 1
	scheme := checksum.Scheme{Type: checksum.CRC32C, BytesPerChecksum: 512}
	sums := make([]byte, scheme.SumsLen(replicaBytes))
	scheme.Sum(sums, make([]byte, replicaBytes))
	header := append(binary.BigEndian.AppendUint16(nil, metaVersion), byte(scheme.Type))
	return append(binary.BigEndian.AppendUint32(header, uint32(scheme.BytesPerChecksum)), sums...)
}
