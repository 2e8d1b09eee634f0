package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ringnode/internal/cluster"
	"ringnode/internal/hdfs"
)

// This file reads the DataNodes' disks, with none of the product's code.

const bytesPerChecksum, checksumSize = 512, 4

var (
	metaHeader = []byte{0, 1, 2, 0, 0, 2, 0} // Version 1, CRC32C, 512 bytes.
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// replica is a block file and its meta file.
type replica struct {
	id, genStamp int64
	data, meta   string
}

func replicaAt(meta string) (r replica, err error) {
	if _, err := fmt.Sscanf(filepath.Base(meta), "blk_%d_%d.meta", &r.id, &r.genStamp); err != nil {
		return r, fmt.Errorf("parse the name of %s: %w", meta, err)
	}
	r.data, r.meta = filepath.Join(filepath.Dir(meta), fmt.Sprint("blk_", r.id)), meta
	return r, nil
}

func (r replica) finalized() bool { return strings.Contains(r.meta, "/finalized/") }

// listReplicas returns a node's replicas, finalized or not.
func listReplicas(node *cluster.Node) (replicas []replica, err error) {
	for _, volume := range node.Volumes {
		for _, dir := range []string{"rbw", "finalized/*/*"} {
			metas, err := filepath.Glob(filepath.Join(volume, "current/BP-*/current", dir, "blk_*.meta"))
			if err != nil {
				return nil, err
			}
			for _, meta := range metas {
				r, err := replicaAt(meta)
				if err != nil {
					return nil, err
				}
				replicas = append(replicas, r)
			}
		}
	}
	return replicas, nil
}

// findFinalized returns [os.ErrNotExist] unless the node has a finalized replica with the block's generation stamp.
func findFinalized(node *cluster.Node, block hdfs.Block) (replica, error) {
	leaf := fmt.Sprintf("current/BP-*/current/finalized/subdir%d/subdir%d", block.ID>>16&31, block.ID>>8&31)
	for _, volume := range node.Volumes {
		if metas, _ := filepath.Glob(filepath.Join(volume, leaf, block.String()+".meta")); len(metas) > 0 {
			return replicaAt(metas[0])
		}
	}
	return replica{}, fmt.Errorf("%v on %v: %w", block, node, os.ErrNotExist)
}

func (r replica) read() (data, meta []byte, err error) {
	data, dataErr := os.ReadFile(r.data)
	meta, metaErr := os.ReadFile(r.meta)
	return data, meta, errors.Join(dataErr, metaErr)
}

// check compares both files with what they should be for a block's content.
func (r replica) check(content []byte) error {
	data, meta, err := r.read()
	if err != nil {
		return err
	}
	return errors.Join(checkHolds(r.data, data, content), checkHolds(r.meta, meta, metaFile(content)))
}

func checkHolds(path string, got, want []byte) error {
	if bytes.Equal(got, want) {
		return nil
	}
	return fmt.Errorf("%w: %s has %d bytes, want %d; the first %d agree",
		errBadReplica, path, len(got), len(want), commonPrefix(got, want))
}

func metaFile(content []byte) []byte {
	meta := slices.Clone(metaHeader)
	for chunk := range slices.Chunk(content, bytesPerChecksum) {
		meta = binary.BigEndian.AppendUint32(meta, crc32.Checksum(chunk, castagnoli))
	}
	return meta
}

// checkAgreement compares the finalized replicas of each generation stamp with each other, outdated ones too.
func checkAgreement(replicas []replica) (disagreements error) {
	type version struct{ id, genStamp int64 }
	type witness struct {
		path string
		sum  [sha256.Size]byte
	}
	first := map[version]witness{}
	for _, r := range replicas {
		data, meta, err := r.read()
		if !r.finalized() || errors.Is(err, os.ErrNotExist) { // Deletions go on meanwhile.
			continue
		}
		if err != nil {
			return err
		}
		key, this := version{r.id, r.genStamp}, witness{r.meta, sha256.Sum256(append(data, meta...))}
		if other, seen := first[key]; !seen {
			first[key] = this
		} else if other.sum != this.sum {
			disagreements = errors.Join(disagreements,
				fmt.Errorf("%w: the replicas of %s and %s differ", errBadReplica, other.path, this.path))
		}
	}
	return disagreements
}
