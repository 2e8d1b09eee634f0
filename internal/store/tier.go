package store

import (
	"fmt"
	"sync/atomic"

	"ringnode/internal/hdfs"
)

// ratioSlack forgives the rounding in shares that add up to 1.
const ratioSlack = 1e-9

// tier is a volume's part in same-disk tiering.
type tier struct {
	mount   string   // Empty unless tiering is on.
	ratio   *float64 // As configured.
	sibling atomic.Pointer[Volume]
}

// SharesDiskWith reports whether the two are the DISK and the ARCHIVE volume of one file system, under same-disk tiering.
func (v *Volume) SharesDiskWith(other *Volume) bool {
	return other != nil && v.tier.sibling.Load() == other
}

func (v *Volume) tiered() bool {
	return v.tier.mount != "" && (v.storage.Type == hdfs.Disk || v.storage.Type == hdfs.Archive)
}

func (v *Volume) isTieredWith(other *Volume) bool {
	return v.tiered() && other.tiered() && v.tier.mount == other.tier.mount
}

// findTier finds the file system of a volume that is not yet in service, and fails if its peers leave it no place there.
func (v *Volume) findTier(peers []*Volume) (err error) {
	if !v.store.opts.SameDiskTiering {
		return nil
	}
	if v.tier.mount, err = v.fs.MountPoint(v.dir); err != nil {
		return err
	}
	for _, peer := range peers {
		switch mine, theirs := v.tier.ratio, peer.tier.ratio; {
		case !v.isTieredWith(peer):
		case peer.storage.Type == v.storage.Type:
			return fmt.Errorf("same-disk tiering allows one %v volume on %s, which is %s", v.storage.Type, v.tier.mount, peer.dir)
		case mine != nil && theirs != nil && *mine+*theirs > 1+ratioSlack:
			return fmt.Errorf("its capacity ratio of %v and the %v of %s add up to more than 1", *mine, *theirs, peer.dir)
		}
	}
	return nil
}

// joinTier pairs the volume with its sibling among those in service. The caller holds the store's mutex.
func (v *Volume) joinTier(peers []*Volume) {
	for _, peer := range peers {
		if v.isTieredWith(peer) {
			v.reclassify(peer.dfsUsed())
			peer.reclassify(v.dfsUsed())
			v.tier.sibling.Store(peer)
			peer.tier.sibling.Store(v)
		}
	}
}

// leaveTier undoes joinTier. The caller holds the store's mutex.
func (v *Volume) leaveTier() {
	if sibling := v.tier.sibling.Swap(nil); sibling != nil {
		sibling.tier.sibling.Store(nil)
		sibling.reclassify(-v.dfsUsed())
	}
}

// share is the part of its file system's capacity that is the volume's. sibling may be nil.
func (v *Volume) share(sibling *Volume) float64 {
	switch {
	case v.tiered() && v.tier.ratio != nil:
		return *v.tier.ratio
	case sibling == nil:
		return 1
	case sibling.tier.ratio != nil:
		return 1 - *sibling.tier.ratio
	case v.storage.Type == hdfs.Archive:
		return v.store.opts.ReserveForArchive
	default:
		return 1 - v.store.opts.ReserveForArchive
	}
}
