// Package switchover follows docs/switching.md on a cluster of three, there and back, under a Spark job.
package switchover
