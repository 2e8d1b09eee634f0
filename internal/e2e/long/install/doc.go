// Package install installs the last commit in the ways that docs/installing.md gives, and has each serve a cluster.
package install
