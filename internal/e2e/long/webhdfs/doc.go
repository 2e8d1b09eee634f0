// Package webhdfs tests WebHDFS on real clusters: against the Java DataNode's answers, and with curl and Python's clients.
package webhdfs
