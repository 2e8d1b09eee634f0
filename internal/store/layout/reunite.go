package layout

import (
	"maps"
	"slices"

	"ringnode/internal/vfs"
)

// stray is a file whose partner is not in its directory.
type stray struct {
	file
	area Area
}

// reunite mends the replicas whose two files a kill caught between areas, and adds them to areas.
func (d *PoolDir) reunite(areas *[Tmp + 1]contents, opts LoadOptions) error {
	var blocks []stray
	metas := map[int64]stray{}
	for area := range areas {
		for _, f := range areas[area].strays {
			if !f.isMeta {
				blocks = append(blocks, stray{f, Area(area)})
			} else if other, ok := metas[f.id]; !ok || f.genStamp > other.genStamp {
				metas[f.id] = stray{f, Area(area)}
			}
		}
	}
	for _, block := range blocks {
		meta, ok := metas[block.id]
		if !ok || meta.area == Tmp && !d.fit(block, meta, opts) {
			// As in Hadoop, it has generation stamp 0, which tells the NameNode that it is of no use.
			areas[block.area].add(block.file, file{})
			continue
		}
		delete(metas, block.id)
		area, err := d.join(block, meta, opts)
		if vfs.IsFull(err) {
			opts.Log.Error("leaving out a replica until there is room to mend it", "error", err)
			areas[Finalized].leftOut = append(areas[Finalized].leftOut, block.id)
			continue
		}
		if err != nil {
			return err
		}
		areas[area].add(block.file, meta.file)
	}
	// A kill in mid-creation or mid-deletion leaves these. They would be in the way of the
	// client's next try, and Java would take one for the generation stamp of a later replica.
	leftOut := slices.Concat(areas[RBW].leftOut, areas[Finalized].leftOut)
	for _, id := range slices.Sorted(maps.Keys(metas)) {
		if meta := metas[id]; meta.area != Tmp && !slices.Contains(leftOut, meta.id) {
			if err := d.dropStrayMeta(Place{meta.area, meta.id, meta.genStamp}); err != nil && !vfs.IsFull(err) {
				return err
			}
		}
	}
	return nil
}

// fit tells two files of one replica from what a deletion and an unfinished copy have left.
func (d *PoolDir) fit(block, meta stray, opts LoadOptions) bool {
	blockPath, _ := d.Paths(Place{block.area, block.id, meta.genStamp})
	_, metaPath := d.Paths(Place{meta.area, block.id, meta.genStamp})
	return opts.Match(blockPath, metaPath)
}

// join brings two files together, and says where. The meta file goes to the
// block file, which undoes the move, unless that would get both wiped with tmp.
func (d *PoolDir) join(block, meta stray, opts LoadOptions) (Area, error) {
	atBlock, atMeta := Place{block.area, block.id, meta.genStamp}, Place{meta.area, block.id, meta.genStamp}
	blockPath, metaByBlock := d.Paths(atBlock)
	blockByMeta, metaPath := d.Paths(atMeta)
	switch {
	case block.area != Tmp:
		opts.Log.Info("undoing an interrupted move", "block", blockPath, "meta", metaPath)
		return block.area, d.fs.Rename(metaPath, metaByBlock)
	case d.fit(block, meta, opts):
		opts.Log.Info("completing an interrupted move", "block", blockPath, "meta", metaPath)
		return meta.area, d.fs.Rename(blockPath, blockByMeta)
	}
	return Tmp, nil
}
