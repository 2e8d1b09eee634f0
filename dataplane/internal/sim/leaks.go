package sim

import (
	"slices"
	"strings"

	"ringnode/dataplane"
	"ringnode/internal/hdfs"
	"ringnode/internal/store/layout"
	"ringnode/internal/vfs/memfs"
)

// checkLeaks makes sure that the nodes, long after their last request, hold nothing but their replicas.
func (w *world) checkLeaks() {
	for _, n := range w.nodes {
		if w.failure == nil {
			n.daemon.checkIdle()
			n.daemon.checkDisks()
		}
	}
}

func (d *daemon) wantNone(what string, count int) {
	if count != 0 {
		d.w.fail("%s leaks %s: %d", d.name, what, count)
	}
}

func (d *daemon) checkIdle() {
	scopes := -1 // The listener.
	for _, loop := range d.plane.Loops() {
		scopes += loop.Scopes
	}
	d.wantNone("scopes", scopes)
	d.wantNone("buffers", len(d.mapped))
	d.wantNone("sockets and pipes", len(d.descriptors))
	d.wantNone("goroutines", len(d.tasks)-d.node.options.Loops)
	d.wantNone("deletions", int(d.store.Stats().PendingDeletions))
	if load := d.plane.Load(); load != (dataplane.Load{}) {
		d.w.fail("%s is idle, but counts %+v", d.name, load)
	}
}

func (d *daemon) checkDisks() {
	for i, usage := range d.store.Usage(poolID) {
		disk := d.node.disks[i]
		d.wantNone("reserved bytes", int(usage.ReservedForReplicas))
		open := slices.DeleteFunc(disk.OpenFiles(), func(path string) bool { return !strings.Contains(path, poolID) })
		if len(open) > 0 {
			d.w.fail("%s leaks open files: %v", d.name, open)
		}
		if d.node.diskErrors == 0 && d.node.powerCuts == 0 { // Either may leave files that only the directory scanner tidies.
			d.checkFiles(disk, usage.DfsUsed)
		}
	}
}

// checkFiles wants on a disk the files of its replicas and no others, with no space to spare, and counted rightly.
func (d *daemon) checkFiles(disk *disk, dfsUsed int64) {
	var wanted []string
	for _, b := range d.w.blocks {
		if r, ok := d.pool.Lookup(b.id); ok && r.Volume.Dir() == disk.dir && r.State != hdfs.Temporary {
			_, dataPath, metaPath := d.node.locate(r)
			wanted = append(wanted, dataPath, metaPath)
		}
	}
	for _, path := range disk.Files() {
		if strings.HasSuffix(path, "/VERSION") || strings.HasSuffix(path, layout.LockName) {
			continue
		}
		info, _ := disk.Stat(path)
		if dfsUsed -= info.Size; !slices.Contains(wanted, path) {
			d.w.fail("%s leaks a file: %s", d.name, path)
		}
		d.wantNone("preallocated pages", int((info.Allocated-info.Size)/memfs.PageLen))
	}
	d.wantNone("bytes in its count of used space", int(dfsUsed))
}
