// Package local tests short-circuit reads and the cache on a real cluster, with Hadoop's own client.
package local
