package wire

import (
	"encoding/binary"
	"fmt"

	"google.golang.org/protobuf/proto"
)

// DataTransferVersion opens every request. It has not changed since Hadoop 2.0.
const DataTransferVersion = 28

// Op says what a request on the data port asks for.
type Op uint8

// The ops of the data transfer protocol. Code 82 is retired.
const (
	OpWriteBlock             Op = 80
	OpReadBlock              Op = 81
	OpReplaceBlock           Op = 83
	OpCopyBlock              Op = 84
	OpBlockChecksum          Op = 85
	OpTransferBlock          Op = 86
	OpRequestShortCircuitFDs Op = 87
	OpReleaseShortCircuitFDs Op = 88
	OpRequestShortCircuitShm Op = 89
	OpBlockGroupChecksum     Op = 90
)

// Ops lists them all.
var Ops = [...]Op{
	OpWriteBlock, OpReadBlock, OpReplaceBlock, OpCopyBlock, OpBlockChecksum, OpTransferBlock,
	OpRequestShortCircuitFDs, OpReleaseShortCircuitFDs, OpRequestShortCircuitShm, OpBlockGroupChecksum,
}

var opNames = map[Op]string{
	OpWriteBlock:             "WRITE_BLOCK",
	OpReadBlock:              "READ_BLOCK",
	OpReplaceBlock:           "REPLACE_BLOCK",
	OpCopyBlock:              "COPY_BLOCK",
	OpBlockChecksum:          "BLOCK_CHECKSUM",
	OpTransferBlock:          "TRANSFER_BLOCK",
	OpRequestShortCircuitFDs: "REQUEST_SHORT_CIRCUIT_FDS",
	OpReleaseShortCircuitFDs: "RELEASE_SHORT_CIRCUIT_FDS",
	OpRequestShortCircuitShm: "REQUEST_SHORT_CIRCUIT_SHM",
	OpBlockGroupChecksum:     "BLOCK_GROUP_CHECKSUM",
}

func (op Op) String() string {
	if name, ok := opNames[op]; ok {
		return name
	}
	return fmt.Sprintf("Op(%d)", uint8(op))
}

// AppendRequest appends a whole request: version, op and message.
func AppendRequest(dst []byte, op Op, m proto.Message) []byte {
	dst = binary.BigEndian.AppendUint16(dst, DataTransferVersion)
	return AppendDelimited(append(dst, byte(op)), m)
}
