// Package erasure has a real cluster lose, rebuild, checksum and recover striped blocks, on DataNodes of both makes.
package erasure
