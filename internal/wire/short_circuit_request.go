package wire

import "ringnode/internal/wire/pb"

var errShortCircuitRequest = malformed("short-circuit request lacks a required field")

// SlotID names a slot in a segment of shared memory.
type SlotID struct {
	Hi, Lo int64 // The segment's id.
	Index  int
}

// SlotIDOf converts the generated form.
func SlotIDOf(slot *pb.ShortCircuitShmSlotProto) SlotID {
	return SlotID{slot.GetShmId().GetHi(), slot.GetShmId().GetLo(), int(slot.GetSlotIdx())}
}

// ShortCircuitRequest is OpRequestShortCircuitAccessProto, coded by hand as [ReadRequest] is.
type ShortCircuitRequest struct {
	BlockHeader
	MaxVersion   uint32 // Of the files' format.
	Slot         Optional[SlotID]
	SendsReceipt bool
}

// Parse replaces r with the request in msg. It allocates only when the block pool differs from r's last.
func (r *ShortCircuitRequest) Parse(msg []byte) error {
	*r = ShortCircuitRequest{BlockHeader: r.emptied()}
	var (
		block      blockFields
		hasVersion bool
	)
	err := eachField(msg, func(f field) (err error) {
		switch f.tag {
		case 1<<3 | bytesField:
			err = r.parse(f.bytes, &block)
		case 2<<3 | varintField:
			r.MaxVersion, hasVersion = uint32(f.number), true
		case 3<<3 | bytesField:
			r.Slot.Set, err = true, r.Slot.Value.parse(f.bytes)
		case 4<<3 | varintField:
			r.SendsReceipt = f.number != 0
		}
		return err
	})
	if err == nil && (!block.all() || !hasVersion) {
		return errShortCircuitRequest
	}
	return err
}

func (s *SlotID) parse(msg []byte) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | bytesField:
			return s.parseSegment(f.bytes)
		case 2<<3 | varintField:
			s.Index = int(int32(f.number))
		}
		return nil
	})
}

func (s *SlotID) parseSegment(msg []byte) error {
	return eachField(msg, func(f field) error {
		switch f.tag {
		case 1<<3 | varintField:
			s.Hi = int64(f.number)
		case 2<<3 | varintField:
			s.Lo = int64(f.number)
		}
		return nil
	})
}
