// Package files tests the writing and reading of files on a real cluster: Apache's NameNode, Hadoop's own client and
// a third party's, and DataNodes of both makes. HADOOP_VERSION picks the release.
package files
