// Package ramdisk tests the LAZY_PERSIST storage policy on a real cluster, with Hadoop's own client.
package ramdisk
