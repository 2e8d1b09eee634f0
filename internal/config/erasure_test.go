package config

import (
	"testing"
	"time"
)

func TestErasure(t *testing.T) {
	node := mustLoad(t, siteOf(
		"dfs.datanode.ec.reconstruction.threads=3", "dfs.datanode.ec.reconstruction.xmits.weight=-1",
		"dfs.datanode.ec.reconstruction.validation=false", "dfs.datanode.ec.reconstruction.stripedread.timeout.millis=40",
		"dfs.checksum.ec.socket-timeout=70",
		"dfs.datanode.ec.reconstruct.read.bandwidthPerSec=2m", "dfs.datanode.ec.reconstruct.write.bandwidthPerSec=1k",
	))
	want := Erasure{
		MaxTasks: 3, SourcePatience: 40 * time.Millisecond, ChecksumTimeout: 70 * time.Millisecond, ReadBandwidth: 2 << 20, WriteBandwidth: 1 << 10,
	}
	if node.Erasure != want {
		t.Errorf("got %+v, want %+v", node.Erasure, want)
	}
	wantWarning(t, node, "xmits.weight")
}
