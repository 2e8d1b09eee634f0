package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ringnode/dataplane"
	"ringnode/internal/hdfs"
	"ringnode/internal/store"
	"ringnode/internal/vfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	poolID = "BP-1-192.0.2.100-1"

	// Hadoop's defaults.
	readTimeout  = time.Minute
	hopAllowance = 5 * time.Second
)

// node is a machine, which outlives its DataNode.
type node struct {
	w       *world
	name    string
	address netip.AddrPort
	id      hdfs.DatanodeID
	disks   []*disk
	options dataplane.Options

	daemon     *daemon // The latest, which may be dead.
	dark       bool    // It has no power, so it does not even refuse a connection.
	powerCuts  int
	diskErrors int
}

func (w *world) newNode(index int) *node {
	n := &node{w: w, name: fmt.Sprint("node", index), address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + index)}), 9866)}
	n.id = hdfs.DatanodeID{IP: n.address.Addr().String(), HostName: n.name, UUID: n.name, XferPort: int(n.address.Port())}
	for i := range pick(w, 1, 1, maxDisks) {
		n.disks = append(n.disks, n.newDisk(i))
	}
	n.options = dataplane.Options{
		Loops: pick(w, 1, 1, 1, 2), Limits: dataplane.Limits{MaxConnections: 4096, MaxMovers: 2},
		MaxPacketSize: 16 << 20, BlockSize: int64(w.blockSize), BalancerBandwidth: pick[int64](w, 0, 1<<20),
		ReadTimeout: readTimeout, WriteTimeout: 2 * readTimeout, KeepAlive: 4 * time.Second, PoolReadyTimeout: readTimeout,
		SyncOnClose: w.syncOnClose, ZeroCopy: !w.oneIn(4), Readahead: 4 << 20, DropBehindReads: w.oneIn(2),
		BufferMemory:  pick[int64](w, 0, 4<<20),
		SourceCorrupt: func(hdfs.ExtendedBlock, hdfs.DatanodeID) {},
	}
	n.boot()
	return n
}

func (n *node) info() *pb.DatanodeInfoProto {
	return &pb.DatanodeInfoProto{Id: wire.DatanodeIDProto(n.id)}
}

func (n *node) String() string { return n.name }

func (n *node) hasPower() bool { return !n.dark }

// boot starts a DataNode on what the disks hold. The store loads them in one step of the
// simulation, and meets no fault meanwhile: its own tests crash it at each step of that.
func (n *node) boot() {
	w := n.w
	d := &daemon{process: process{name: n.name}, w: w, node: n, loading: true, descriptors: map[int]any{}}
	afterPowerCut := n.dark
	n.daemon, n.dark = d, false
	w.note(n.name, "starts", n.powerCuts, 0)

	options := n.options
	options.Metrics, options.Log = &w.metrics, n.logger()
	storage := store.Options{
		FS: vfs.Intercept(mounts{n.disks[0], n}, d.intercept), Clock: d, Scheduler: d, Events: d,
		Metrics: options.Metrics, Log: options.Log,
	}
	for _, disk := range n.disks {
		disk.SetCapacity(diskCapacity)
		storage.Volumes = append(storage.Volumes, store.VolumeOptions{Dir: disk.dir})
	}
	var err error
	if d.store, err = store.New(storage); err == nil {
		d.pool, err = d.store.AddPool(hdfs.Namespace{ClusterID: "CID-1", Pool: poolID, NamespaceID: 1, CTime: 1})
	}
	if d.loading = false; err == nil {
		d.plane, err = dataplane.StartOn(d, listenerFd, options)
	}
	if err != nil {
		w.fail("%s does not start: %v", n, err)
		return
	}
	d.plane.ServePool(d.pool, n.id)
	for _, b := range w.blocks {
		w.auditAfterRestart(b, n, afterPowerCut)
	}
}

// halt ends the DataNode between any two of its steps.
func (n *node) halt() {
	n.daemon.end()
	n.daemon.unmapAll()
}

func (n *node) kill() {
	d := n.daemon
	if d.dead {
		return
	}
	n.w.note(n.name, "is killed", 0, 0)
	n.halt()
	for _, fd := range slices.Sorted(maps.Keys(d.descriptors)) {
		if s, ok := d.descriptors[fd].(*socket); ok {
			s.close()
		}
	}
	for _, s := range d.backlog {
		s.close()
	}
	for _, disk := range n.disks {
		disk.FS = disk.Kill()
	}
	n.w.after(n.w.outside, n.w.outage(), n.boot)
}

// cutPower leaves the node's peers to time out.
func (n *node) cutPower() {
	n.w.note(n.name, "loses power", 0, 0)
	if !n.daemon.dead {
		n.halt()
		n.w.after(n.w.outside, n.w.outage(), n.boot)
	}
	n.dark = true
	n.powerCuts++
	for _, disk := range n.disks {
		disk.FS = disk.PowerCut(n.w.random)
	}
	for _, b := range n.w.blocks {
		if h := b.holder(n); h != nil {
			h.acked = h.synced
		}
	}
}
