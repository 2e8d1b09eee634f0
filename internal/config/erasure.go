package config

import (
	"math"
	"time"
)

// Erasure is the work on striped block groups.
type Erasure struct {
	MaxTasks int     // Reconstructions that run at once.
	Weight   float64 // How many transfers each of a reconstruction's streams counts as.
	Validate bool    // Check what is rebuilt. On by default, unlike in Hadoop.

	SourcePatience  time.Duration // Above 0.
	ChecksumTimeout time.Duration // Zero is none.

	ReadBandwidth, WriteBandwidth int64 // Bytes a second; zero is no limit.
}

func (r *reader) erasure() Erasure {
	const keyWeight = "dfs.datanode.ec.reconstruction.xmits.weight"
	return Erasure{
		MaxTasks:        r.positiveCount("dfs.datanode.ec.reconstruction.threads"),
		Weight:          within(r, keyWeight, parsed(r, keyWeight, parseFloat), 0, math.MaxInt16),
		Validate:        r.flag("dfs.datanode.ec.reconstruction.validation"),
		SourcePatience:  positive(r, "dfs.datanode.ec.reconstruction.stripedread.timeout.millis", parseMillis),
		ChecksumTimeout: r.millis("dfs.checksum.ec.socket-timeout"),
		ReadBandwidth:   r.size("dfs.datanode.ec.reconstruct.read.bandwidthPerSec"),
		WriteBandwidth:  r.size("dfs.datanode.ec.reconstruct.write.bandwidthPerSec"),
	}
}
