// Package volumes tests hot swap, and disks that fail, hang or fill up, as a real NameNode sees them.
//
// The full and the hung disks are mounts, so those tests need root.
package volumes
