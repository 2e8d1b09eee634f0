package wire

import (
	"fmt"

	"ringnode/checksum"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

// ExtendedBlock converts from the wire.
func ExtendedBlock(m *pb.ExtendedBlockProto) hdfs.ExtendedBlock {
	return hdfs.ExtendedBlock{
		Pool:  m.GetPoolId(),
		Block: hdfs.Block{ID: int64(m.GetBlockId()), GenStamp: int64(m.GetGenerationStamp()), NumBytes: int64(m.GetNumBytes())},
	}
}

// ExtendedBlockProto converts for the wire.
func ExtendedBlockProto(b hdfs.ExtendedBlock) *pb.ExtendedBlockProto {
	return &pb.ExtendedBlockProto{
		PoolId:          new(b.Pool),
		BlockId:         new(uint64(b.ID)),
		GenerationStamp: new(uint64(b.GenStamp)),
		NumBytes:        new(uint64(b.NumBytes)),
	}
}

// Block converts from the wire.
func Block(m *pb.BlockProto) hdfs.Block {
	return hdfs.Block{ID: int64(m.GetBlockId()), GenStamp: int64(m.GetGenStamp()), NumBytes: int64(m.GetNumBytes())}
}

// BlockProto converts for the wire.
func BlockProto(b hdfs.Block) *pb.BlockProto {
	return &pb.BlockProto{BlockId: new(uint64(b.ID)), GenStamp: new(uint64(b.GenStamp)), NumBytes: new(uint64(b.NumBytes))}
}

// DatanodeID converts from the wire.
func DatanodeID(m *pb.DatanodeIDProto) hdfs.DatanodeID {
	return hdfs.DatanodeID{
		IP:             m.GetIpAddr(),
		HostName:       m.GetHostName(),
		UUID:           m.GetDatanodeUuid(),
		XferPort:       int(m.GetXferPort()),
		InfoPort:       int(m.GetInfoPort()),
		InfoSecurePort: int(m.GetInfoSecurePort()),
		IPCPort:        int(m.GetIpcPort()),
	}
}

// DatanodeIDProto converts for the wire.
func DatanodeIDProto(d hdfs.DatanodeID) *pb.DatanodeIDProto {
	return &pb.DatanodeIDProto{
		IpAddr:         new(d.IP),
		HostName:       new(d.HostName),
		DatanodeUuid:   new(d.UUID),
		XferPort:       new(uint32(d.XferPort)),
		InfoPort:       new(uint32(d.InfoPort)),
		InfoSecurePort: new(uint32(d.InfoSecurePort)),
		IpcPort:        new(uint32(d.IPCPort)),
	}
}

// Checksum converts from the wire, and refuses a scheme that cannot be computed.
func Checksum(m *pb.ChecksumProto) (checksum.Scheme, error) {
	// Tested before the conversion to a byte, which would turn 258 into CRC32C.
	if _, known := pb.ChecksumTypeProto_name[int32(m.GetType())]; !known {
		return checksum.Scheme{}, fmt.Errorf("%w: unknown checksum type %d", ErrMalformed, m.GetType())
	}
	s := checksum.Scheme{Type: checksum.Type(m.GetType()), BytesPerChecksum: int(m.GetBytesPerChecksum())}
	if err := s.Validate(); err != nil {
		return checksum.Scheme{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return s, nil
}

// ChecksumProto converts for the wire.
func ChecksumProto(s checksum.Scheme) *pb.ChecksumProto {
	return &pb.ChecksumProto{Type: new(pb.ChecksumTypeProto(s.Type)), BytesPerChecksum: new(uint32(s.BytesPerChecksum))}
}

// EmptyToken is the token of a cluster that checks none.
func EmptyToken() *pb.TokenProto {
	return &pb.TokenProto{Identifier: []byte{}, Password: []byte{}, Kind: new(""), Service: new("")}
}
