// Package clustertest ties a real cluster to a test.
//
// A cluster takes seconds to start, so let subtests share one where they can. Under `go test -race` the ringnodes are
// built with the race detector too. RINGNODE names a binary to run instead, and HADOOP_VERSION another Hadoop.
package clustertest

import (
	"context"
	"os"
	"runtime/debug"
	"slices"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// Start starts a cluster that lasts as long as the test. A node's crash or data race fails the test. After a failure
// the logs are kept, and their tails shown.
func Start(t testing.TB, options cluster.Options) *cluster.Cluster {
	t.Helper()
	options.Race = options.Race || raceEnabled()
	c, err := cluster.Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		tails := c.LogTails(30) // Before the lines about stopping push out the ones that matter.
		if err := c.Shutdown(); err != nil {
			t.Error(err)
		}
		if !t.Failed() {
			expect.OK(t, os.RemoveAll(c.Dir))
			return
		}
		t.Log("\n" + tails)
		expect.OK(t, c.RemoveData())
	})
	return c
}

// Eventually waits until holds has no complaint, and ends the test if a daemon crashes first or time runs out.
func Eventually(t testing.TB, c *cluster.Cluster, what string, holds func() error) {
	t.Helper()
	expect.OK(t, c.WaitFor(t.Context(), what, func(context.Context) error { return holds() }))
}

// HDFS runs `hdfs args...`, which must succeed, and returns its standard output.
func HDFS(t testing.TB, c *cluster.Cluster, args ...string) string {
	t.Helper()
	output, err := c.HDFS(t.Context(), args...)
	expect.OK(t, err)
	return output
}

// Healthy ends the test unless fsck finds a path healthy.
func Healthy(t testing.TB, c *cluster.Cluster, path string) {
	t.Helper()
	report, err := c.Fsck(t.Context(), path)
	expect.OK(t, err)
	if !report.Healthy() {
		t.Fatalf("fsck %s:\n%s", path, report)
	}
}

// LiveNodes returns what the first NameNode says of the live nodes, by their data addresses.
func LiveNodes(t testing.TB, c *cluster.Cluster) map[string]cluster.LiveNode {
	t.Helper()
	nodes, err := c.NameNode.LiveNodes(t.Context())
	expect.OK(t, err)
	return nodes
}

func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// StartKDC starts a KDC that lasts as long as the test, and makes the principals.
func StartKDC(t testing.TB, options cluster.KDCOptions, principals ...string) *cluster.KDC {
	t.Helper()
	kdc, err := cluster.StartKDC(t.Context(), t.TempDir(), options)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, kdc.Close()) })
	for _, name := range principals {
		expect.OK(t, kdc.AddPrincipal(t.Context(), name))
	}
	return kdc
}
