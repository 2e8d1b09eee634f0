package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"ringnode/internal/cluster"
	"ringnode/internal/hadoop"
)

// stayUp says how to use the cluster, and waits for Ctrl-C.
func stayUp(ctx context.Context, c *cluster.Cluster) error {
	bin := filepath.Join(c.Dir, "bin")
	if err := writeHDFSCommand(c, bin); err != nil {
		return err
	}
	fmt.Printf("\nThe cluster is up at %s\n\n", c.URI())
	fmt.Printf("  %-10s http://%s/jmx\n", c.NameNode, c.NameNode.HTTPAddr)
	for _, node := range c.Nodes() {
		fmt.Printf("  %-10s http://%s/jmx   data %s   pid %d\n", node, node.HTTPAddr, node.Addr, node.PID())
	}
	fmt.Printf(`
Configuration, blocks and logs are under %s. In another terminal:

  export PATH=%s:$PATH
  hdfs dfs -put README.md /
  hdfs dfs -cat /README.md
  hdfs fsck / -files -blocks -locations
  hdfs dfsadmin -report

Ctrl-C stops the cluster and deletes all that it stores.
`, c.Dir, bin)
	<-ctx.Done()
	fmt.Println()
	// Stopping a node by hand is a fair thing to try here, and no crash.
	for _, node := range c.Nodes() {
		node.ExpectExit()
	}
	c.NameNode.ExpectExit()
	return nil
}

// writeHDFSCommand puts into dir an hdfs command that talks to the cluster.
func writeHDFSCommand(c *cluster.Cluster, dir string) error {
	home, err := hadoop.Home()
	if err != nil {
		return err
	}
	script := "#!/bin/sh\nexec env"
	for _, word := range append(c.JVM().Environment(), filepath.Join(home, "hdfs")) {
		script += " '" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "hdfs"), []byte(script+" \"$@\"\n"), 0o755)
}
