// Package handover tests `ringnode reload` on a real cluster, under Hadoop's client.
package handover
