package main

import (
	"strconv"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/hdfs"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	replication = 3

	// javaNodes is the most that run at once, so every block has a replica on a ringnode.
	javaNodes = replication - 1

	// longFreeze outlasts a pipeline's timeout (8 s, and 5 s for each node) and the NameNode's (20 s).
	longFreeze = 26 * time.Second

	// patience bounds every wait. It is far above what an overloaded machine needs.
	patience = 5 * time.Minute
)

func clusterOptions() cluster.Options {
	nodes := cluster.Nodes(cluster.Ringnode, cluster.Ringnode, cluster.Ringnode, cluster.Java, cluster.Java)
	for i := range nodes {
		nodes[i].Volumes = []hdfs.StorageType{hdfs.Disk, hdfs.Disk}
	}
	return cluster.Options{Nodes: nodes, Conf: cluster.Conf{
		"dfs.replication": strconv.Itoa(replication),

		// A writer gives up sooner than go on with fewer nodes, so the next fault never meets a lone replica.
		"dfs.client.block.write.replace-datanode-on-failure.policy": "ALWAYS",

		// Writers sit out a restart of the NameNode.
		"dfs.client.retry.policy.enabled": "true",
		"dfs.client.retry.policy.spec":    "1000,120",

		// Faults are noticed in seconds.
		"dfs.client.socket-timeout":               "8000",
		"dfs.datanode.socket.write.timeout":       "30000",
		"dfs.client.retry.window.base":            "300",
		"dfs.namenode.heartbeat.recheck-interval": "5000",
		"ipc.client.connect.max.retries":          "0",

		// So is what they leave behind, and repairs that they cut short are ordered again.
		"dfs.blockreport.intervalMsec":                          "20000",
		"dfs.datanode.directoryscan.interval":                   "15s",
		"dfs.namenode.reconstruction.pending.timeout-sec":       "10",
		"dfs.namenode.excess.redundancy.timeout-sec":            "20",
		"dfs.namenode.corrupt.block.delete.immediately.enabled": "true",
	}}
}
