// Package lifecycle tests a replica's whole life on real clusters: flush, append, recovery, replication and balancing.
//
// Each top-level test starts one cluster, which its subtests use in turn and leave as they found it. Hadoop's client
// and tools run in one long-lived JVM, and hdfs-native in one Python process; both drivers are in testdata.
package lifecycle
