// Ringnode is a drop-in replacement for the HDFS DataNode.
package main

import (
	"os"

	"ringnode/control"
)

func main() { os.Exit(execute(os.Args[1:], os.Stdout, os.Stderr, control.Run)) }
