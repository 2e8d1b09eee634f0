// Package loadgen tests `ringnode bench`, and the client under it, against both makes of DataNode.
package loadgen
