package wire

import "ringnode/internal/hdfs"

// BlockHeader is BaseHeaderProto, for the requests that are coded by hand.
type BlockHeader struct {
	Block                          hdfs.ExtendedBlock
	TokenIdentifier, TokenPassword []byte // They lie in the message.
}

// blockFields are the required fields that name a replica.
type blockFields struct{ pool, id, genStamp bool }

func (f blockFields) all() bool { return f.pool && f.id && f.genStamp }

// emptied keeps only the pool's name, which spares the next request an allocation.
func (h *BlockHeader) emptied() BlockHeader {
	return BlockHeader{Block: hdfs.ExtendedBlock{Pool: h.Block.Pool}}
}

func (h *BlockHeader) parse(msg []byte, seen *blockFields) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | bytesField:
			return h.parseBlock(f.bytes, seen)
		case 2<<3 | bytesField:
			return h.parseToken(f.bytes)
		}
		return nil
	})
}

func (h *BlockHeader) parseToken(msg []byte) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | bytesField:
			h.TokenIdentifier = f.bytes
		case 2<<3 | bytesField:
			h.TokenPassword = f.bytes
		}
		return nil
	})
}

func (h *BlockHeader) parseBlock(msg []byte, seen *blockFields) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | bytesField:
			if seen.pool = true; string(f.bytes) != h.Block.Pool {
				h.Block.Pool = string(f.bytes)
			}
		case 2<<3 | varintField:
			h.Block.ID, seen.id = int64(f.number), true
		case 3<<3 | varintField:
			h.Block.GenStamp, seen.genStamp = int64(f.number), true
		case 4<<3 | varintField:
			h.Block.NumBytes = int64(f.number)
		}
		return nil
	})
}
