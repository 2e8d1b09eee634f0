// Package scanners tests the two scanners, the disk balancer and moves between tiers on Apache's NameNode.
package scanners
