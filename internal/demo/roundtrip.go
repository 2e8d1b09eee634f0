package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"ringnode/internal/cluster"
)

const (
	fileSize  = 80 << 20
	blockSize = "32m"
	hdfsPath  = "/demo.bin"
)

var fsckHighlights = regexp.MustCompile(`(Number of data-nodes|Average block replication|Corrupt blocks|The filesystem).*`)

// roundTrip puts a file, gets it back, compares the two and runs fsck.
func roundTrip(ctx context.Context, c *cluster.Cluster) error {
	original, fetched := filepath.Join(c.Dir, "original.bin"), filepath.Join(c.Dir, "fetched.bin")
	content := make([]byte, fileSize)
	if _, err := rand.Read(content); err != nil {
		return err
	}
	if err := os.WriteFile(original, content, 0o644); err != nil {
		return err
	}

	err := step(fmt.Sprintf("hdfs dfs -put: %d MiB of random bytes, three replicas", fileSize>>20), func() error {
		if _, err := c.HDFS(ctx, "dfs", "-D", "dfs.blocksize="+blockSize, "-put", original, hdfsPath); err != nil {
			return err
		}
		return c.WaitReplication(ctx, hdfsPath, 3)
	})
	if err != nil {
		return err
	}
	blocks, err := c.Blocks(ctx, hdfsPath)
	if err != nil {
		return err
	}
	for _, block := range blocks {
		fmt.Printf("    %v, %d MiB, on %v\n", block.Block, block.NumBytes>>20, block.Nodes)
	}

	err = step("hdfs dfs -get, and comparing", func() error {
		if _, err := c.HDFS(ctx, "dfs", "-get", hdfsPath, fetched); err != nil {
			return err
		}
		return sameContent(fetched, content)
	})
	if err != nil {
		return err
	}
	fmt.Printf("    every byte is the same (SHA-256 %.8x...)\n", sha256.Sum256(content))
	return fsck(ctx, c)
}

func sameContent(path string, want []byte) error {
	got, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("the %d bytes that came back differ from the %d that were put", len(got), len(want))
	}
	return err
}

func fsck(ctx context.Context, c *cluster.Cluster) error {
	var report string
	err := step("hdfs fsck /", func() (err error) {
		if report, err = c.HDFS(ctx, "fsck", "/"); err == nil && !cluster.Fsck(report).Healthy() {
			err = fmt.Errorf("fsck says:\n%s", report)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, line := range fsckHighlights.FindAllString(report, -1) {
		fmt.Println("   ", strings.Join(strings.Fields(line), " "))
	}
	return nil
}
