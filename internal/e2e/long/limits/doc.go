// Package limits tests a ringnode that is short of memory or of descriptors, on Apache's NameNode.
package limits
