package wire

import (
	"encoding/binary"
	"errors"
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

// A request starts with the protocol's version, and then the op.
const (
	versionLen       = 2
	requestPrefixLen = versionLen + 1
)

// SplitRequest is [SplitDelimited] for a request on the data port.
func SplitRequest(buf []byte, limit int) (op Op, msg []byte, size int, err error) {
	if len(buf) < versionLen {
		return 0, nil, 0, ErrNeedMore
	}
	if version := binary.BigEndian.Uint16(buf); version != DataTransferVersion {
		if version == saslMagicStart {
			return 0, nil, 0, errSASL
		}
		return 0, nil, 0, malformed(fmt.Sprintf("data transfer version is %d, not %d", version, DataTransferVersion))
	}
	if len(buf) < requestPrefixLen {
		return 0, nil, 0, ErrNeedMore
	}
	if op = Op(buf[2]); op < OpWriteBlock || op > OpBlockGroupChecksum || op == retiredOp {
		return 0, nil, 0, malformed(fmt.Sprintf("unknown op %d", buf[2]))
	}
	if msg, size, err = SplitDelimited(buf[requestPrefixLen:], limit); size > 0 {
		size += requestPrefixLen
	}
	return op, msg, size, err
}

const (
	saslMagicStart    = 0xDEAD
	retiredOp      Op = 82
)

var errSASL = fmt.Errorf("the peer opened with SASL, which this node is not set up for: %w", errors.ErrUnsupported)
