// Package layout knows the names and directories of Hadoop's storage layout -57.
//
//	in_use.lock
//	current/VERSION
//	current/<pool>/tmp/                                    copies on their way in
//	current/<pool>/current/VERSION
//	current/<pool>/current/rbw/                            replicas being written
//	current/<pool>/current/rbw:.blk_<id>.restart
//	current/<pool>/current/finalized/subdir<A>/subdir<B>/
//	current/<pool>/current/lazypersist/subdir<A>/subdir<B>/
//	current/<pool>/previous/                               current as it was before an upgrade
//	current/<pool>/RollingUpgradeInProgress
//	current/<pool>/trash/                                  what a rolling upgrade's rollback needs
//
// A replica is two files in one directory: blk_<id> and blk_<id>_<generation stamp>.meta.
package layout

import (
	"bytes"
	"math"
	"strconv"
)

// Area is a part of a block pool's directory that holds replicas.
type Area uint8

// The areas.
const (
	Finalized Area = iota
	RBW
	Tmp
	Saved // Copies of the replicas on RAM disks.
)

// hashed reports whether the area's blocks are spread over two levels of directories.
func (a Area) hashed() bool { return a == Finalized || a == Saved }

// Place says where within a [PoolDir] the files of a replica are, and what they are called.
type Place struct {
	Area         Area
	ID, GenStamp int64
}

// UnlinkedSuffix marks the copy of a file that is made to break a hard link.
const UnlinkedSuffix = ".unlinked"

const (
	fanOut    = 32
	leafCount = fanOut * fanOut
)

// leafOf numbers the directory under finalized that a block belongs in.
func leafOf(id int64) int { return int(id>>16&(fanOut-1))*fanOut + int(id>>8&(fanOut-1)) }

func subdir(n int) string { return "/subdir" + strconv.Itoa(n) }

func leafPath(leaf int) string { return subdir(leaf/fanOut) + subdir(leaf%fanOut) }

func blockName(id int64) string { return "blk_" + strconv.FormatInt(id, 10) }

func metaName(id, genStamp int64) string {
	return blockName(id) + "_" + strconv.FormatInt(genStamp, 10) + ".meta"
}

// parseName reads the name of a block file or a meta file.
func parseName(name []byte) (id, genStamp int64, isMeta, ok bool) {
	name, ok = bytes.CutPrefix(name, []byte("blk_"))
	if !ok {
		return 0, 0, false, false
	}
	if name, isMeta = bytes.CutSuffix(name, []byte(".meta")); isMeta {
		var stamp []byte
		name, stamp, _ = bytes.Cut(name, []byte("_"))
		if genStamp, ok = parseDecimal(stamp); !ok || genStamp < 0 {
			return 0, 0, false, false
		}
	}
	id, ok = parseDecimal(name)
	return id, genStamp, isMeta, ok
}

// parseDecimal accepts a number only as it would be printed, so that a name can be rebuilt from its numbers.
func parseDecimal(text []byte) (int64, bool) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	if len(digits) == 0 || len(digits) > 19 || (digits[0] == '0' && len(text) > 1) {
		return 0, false
	}
	var n uint64
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	if negative {
		return int64(-n), n <= 1<<63
	}
	return int64(n), n <= math.MaxInt64
}
