package hdfs

import (
	"fmt"
	"strings"
)

// StorageType is the kind of medium under a volume. The values are those on the wire.
type StorageType uint8

// The storage types that Hadoop knows.
const (
	Disk StorageType = iota + 1
	SSD
	Archive
	RAMDisk
	Provided
	NVDIMM
)

var storageTypeNames = [...]string{
	Disk: "DISK", SSD: "SSD", Archive: "ARCHIVE", RAMDisk: "RAM_DISK", Provided: "PROVIDED", NVDIMM: "NVDIMM",
}

func (t StorageType) String() string {
	if t < Disk || t > NVDIMM {
		return fmt.Sprintf("StorageType(%d)", uint8(t))
	}
	return storageTypeNames[t]
}

// ParseStorageType reads a storage type's name, in any case.
func ParseStorageType(name string) (StorageType, error) {
	for t := Disk; t <= NVDIMM; t++ {
		if strings.EqualFold(name, storageTypeNames[t]) {
			return t, nil
		}
	}
	return 0, fmt.Errorf("unknown storage type %q: want one of %s", name, strings.Join(storageTypeNames[Disk:], ", "))
}

// Storage is a volume as the NameNode knows it.
type Storage struct {
	ID   string // "DS-" and a UUID.
	Type StorageType
}
