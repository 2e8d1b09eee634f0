package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"ringnode/internal/client"
)

const (
	// contentPeriod is a prime, so that bytes in the wrong chunk, packet or block are the wrong bytes.
	contentPeriod = 1<<20 - 3

	prepareWriters = 4

	// placementPatience covers two heartbeats, by which the NameNode learns that a node is no longer busy.
	placementPatience = 7 * time.Second
)

// content is two periods of what every file holds, which does not compress.
var content = sync.OnceValue(func() []byte {
	period := make([]byte, contentPeriod)
	_, _ = rand.NewChaCha8([32]byte{}).Read(period) // It cannot fail.
	return slices.Concat(period, period)
})

// WriteContent writes the bytes that every generated file holds in a range.
func WriteContent(w io.Writer, offset, length int64) error {
	for end := offset + length; offset < end; {
		const piece = 512 << 10 // Whole packets, which are sent without a copy.
		n, err := w.Write(content()[offset%contentPeriod:][:min(end-offset, piece)])
		if err != nil {
			return err
		}
		offset += int64(n)
	}
	return nil
}

// DataSet describes files for rounds to read.
type DataSet struct {
	Files    int
	FileSize int64
	Placement
	Progress Progress
}

// Prepare writes a data set. A round may read any of the files: each tells its blocks, and their nodes and volumes.
func (g *Generator) Prepare(ctx context.Context, set DataSet) ([]*client.File, error) {
	if set.Files < 1 || set.FileSize < 1 {
		return nil, errors.New("a data set needs at least one file of at least one byte")
	}
	placement, err := g.resolve(ctx, set.Placement)
	if err != nil {
		return nil, err
	}
	dir, err := g.newDir(ctx, "data")
	if err != nil {
		return nil, err
	}
	var written atomic.Int64
	defer set.Progress.Follow("preparing", func() float64 { return float64(written.Load()) / float64(set.Files) })()

	files := make([]*client.File, set.Files)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(prepareWriters)
	for i := 0; i < len(files) && (i == 0 || ctx.Err() == nil); i++ {
		group.Go(func() (err error) {
			defer written.Add(1)
			files[i], err = g.prepareFile(ctx, path.Join(dir, strconv.Itoa(i)), set.FileSize, placement)
			return err
		})
	}
	if err := group.Wait(); err != nil || slices.Contains(files, nil) {
		return nil, cmp.Or(err, context.Cause(ctx))
	}
	return files, nil
}

// prepareFile returns once the NameNode knows of every replica, so that any of them can be chosen for reading.
func (g *Generator) prepareFile(ctx context.Context, name string, size int64, placement Placement) (file *client.File, err error) {
	err = patiently(ctx, time.Second, func() error {
		if err := g.client.RemoveAll(ctx, name); err != nil {
			return err
		}
		return writeFile(ctx, g.client, name, size, placement)
	})
	if err != nil {
		return nil, err
	}
	err = patiently(ctx, 10*time.Millisecond, func() (err error) {
		if file, err = g.client.Locate(ctx, name); err != nil {
			return err
		}
		if slices.ContainsFunc(file.Blocks, func(b client.Block) bool { return len(b.Locations) < placement.Replication }) {
			return fmt.Errorf("%s: %w: not every replica has been reported", name, client.ErrPlacement)
		}
		return nil
	})
	return file, err
}

// patiently repeats try for a while, as long as it fails for placement.
func patiently(ctx context.Context, pause time.Duration, try func() error) error {
	for deadline := time.Now().Add(placementPatience); ; {
		if err := try(); !errors.Is(err, client.ErrPlacement) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func writeFile(ctx context.Context, c *client.Client, name string, size int64, placement Placement) error {
	w, err := c.Create(ctx, name, placement.createOptions())
	if err != nil {
		return err
	}
	return cmp.Or(WriteContent(w, 0, size), w.Close())
}

// servedBy returns files as they would be if one DataNode held their only replicas.
func servedBy(dataNode string, files []*client.File) ([]*client.File, error) {
	var served []*client.File
	for _, file := range files {
		blocks := slices.Clone(file.Blocks)
		for i, block := range blocks {
			at := slices.IndexFunc(block.Locations, func(l client.Location) bool { return l.Is(dataNode) })
			if at < 0 {
				return nil, fmt.Errorf("%s has no replica of %v of %s", dataNode, block.Block, file.Path)
			}
			blocks[i].Locations = block.Locations[at : at+1]
		}
		served = append(served, &client.File{Path: file.Path, Size: file.Size, Blocks: blocks})
	}
	return served, nil
}
