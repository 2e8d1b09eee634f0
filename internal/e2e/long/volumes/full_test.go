package volumes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

// No failure is tolerated here, so a full disk that passed for a failed one would stop the node.
func TestFullDisk(t *testing.T) {
	requireRoot(t)
	r := startRig(t)
	// One address for both cases, so that the NameNode drops the first DataNode when the second registers.
	node, err := r.NewNode(cluster.NodeOptions{})
	expect.OK(t, err)
	for name, fileSize := range map[string]int{"bytes": 1 << 20, "inodes": 0} {
		step(t, name, func(t *testing.T) {
			disk, late := mountSmallDisk(t), mountSmallDisk(t)
			node.Volumes = []string{string(disk) + "/data", string(late) + "/data"}
			node.Conf[keyDataDir] = node.Volumes[0] + "," + node.Volumes[1]
			kept, doomed, later := "/kept-"+name, "/doomed-"+name, "/later-"+name
			waitRoom := func(capacity int64, room bool) {
				t.Helper()
				r.waitView(t, node, fmt.Sprint("room: ", room), func(v nodeView) bool {
					return v.VolFails == 0 && v.Capacity == capacity && (v.Remaining > 0) == room
				})
			}

			// The second disk is too full to be formatted.
			makeRoomLate := late.fill(t, fileSize)
			expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
			waitRoom(smallDiskSize, true)
			r.put(t, kept, 4, 1)
			r.put(t, doomed, 1, 1)

			makeRoom := disk.fill(t, fileSize)
			if r.tryPut(t.Context(), "/refused-"+name, 2, 1) == nil {
				t.Fatal("wrote to a full disk")
			}
			waitRoom(smallDiskSize, false)
			r.wantContent(t, kept, 4)

			// Not even the lock file has room at this start.
			expect.OK(t, node.Stop())
			makeRoom()
			makeRoom = disk.fill(t, fileSize)
			expect.OK(t, node.Start(t.Context(), cluster.Ringnode))
			waitRoom(smallDiskSize, false)
			r.wantContent(t, kept, 4)
			blocks, err := r.Blocks(t.Context(), doomed)
			expect.OK(t, err)
			expect.OK(t, r.fs.Remove(doomed))
			r.wait(t, "the replica to be deleted", func(context.Context) error {
				if path, _, err := node.ReplicaFiles(blocks[0].ID); !errors.Is(err, os.ErrNotExist) {
					return errors.Join(fmt.Errorf("%s is there", path), err)
				}
				return nil
			})

			makeRoom()
			makeRoomLate()
			r.waitView(t, node, "room on both disks", func(v nodeView) bool {
				return v.Capacity == 2*smallDiskSize && v.Remaining > smallDiskSize
			})
			r.put(t, later, 4, 1)
			r.waitHoldsReplicas(t, node.Volumes[1])
			r.waitView(t, node, "all replicas", func(v nodeView) bool { return v.NumBlocks == 8 && v.VolFails == 0 })
			r.wantContent(t, later, 4)

			expect.OK(t, errors.Join(r.fs.Remove(kept), r.fs.Remove(later), node.Stop()))
		})
	}
}
