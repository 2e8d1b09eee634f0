package dataplane

import (
	"errors"
	"fmt"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var (
	errNotDomainSocket = errors.New("descriptors can be passed only over the domain socket")
	errNoSharedMemory  = errors.New("this DataNode is configured to share no memory with its clients")
	errTooManySegments = fmt.Errorf("clients hold %d shared memory segments already", maxSegments)
)

// shareSegment serves REQUEST_SHORT_CIRCUIT_SHM. The connection then carries nothing
// more: each side keeps it open to see the other go, and the segment ends with it.
func (x *xceiver) shareSegment(message []byte) error {
	if err := wire.Decode(message, new(pb.ShortCircuitShmRequestProto)); err != nil {
		return err
	}
	refuse := func(status pb.Status, reason error, then func(error)) {
		x.conn.sendMessage(&pb.ShortCircuitShmResponseProto{Status: &status, Error: new(reason.Error())}, then)
	}
	if !x.domain {
		refuse(pb.Status_ERROR_INVALID, errNotDomainSocket, x.orEnd(x.requestDone))
		return nil
	}
	if !x.options.SharedMemory {
		refuse(pb.Status_ERROR_UNSUPPORTED, errNoSharedMemory, x.orEnd(x.requestDone))
		return nil
	}
	if err := x.passSegment(); err != nil {
		// Hadoop's client asks again at once, for as long as the connection lets it.
		refuse(pb.Status_ERROR, err, func(error) { x.end(err) })
	}
	return nil
}

func (x *xceiver) passSegment() error {
	segments := &x.plane.segments
	if segments.count() >= maxSegments {
		return errTooManySegments
	}
	s, fd, err := segments.create()
	if err != nil {
		return err
	}
	closeFD := func() {
		if fd >= 0 {
			x.engine.CloseFD(fd)
			fd = -1
		}
	}
	x.onRelease(func() {
		closeFD()
		segments.destroy(s)
	})
	x.uncount() // It is no load, and would keep its place for as long as the client lives.
	reply := wire.AppendDelimited(nil, &pb.ShortCircuitShmResponseProto{
		Status: pb.Status_SUCCESS.Enum(), Id: &pb.ShortCircuitShmIdProto{Hi: &s.id.hi, Lo: &s.id.lo},
	})
	x.conn.sendFiles(append(reply, 0), []int{fd}, x.orEnd(func() {
		closeFD()
		x.conn.fill(0, 0, x.end)
	}))
	return nil
}

// releaseSlot serves RELEASE_SHORT_CIRCUIT_FDS.
func (x *xceiver) releaseSlot(message []byte) error {
	var request pb.ReleaseShortCircuitAccessRequestProto
	if err := wire.Decode(message, &request); err != nil {
		return err
	}
	reply := &pb.ReleaseShortCircuitAccessResponseProto{Status: pb.Status_SUCCESS.Enum()}
	if !x.options.SharedMemory {
		reply.Status, reply.Error = pb.Status_ERROR_UNSUPPORTED.Enum(), new(errNoSharedMemory.Error())
	} else if err := x.plane.segments.release(wire.SlotIDOf(request.GetSlotId())); err != nil {
		reply.Status, reply.Error = pb.Status_ERROR_INVALID.Enum(), new(err.Error())
	}
	x.vigil.extend(x.now)
	x.conn.sendMessage(reply, x.orEnd(x.requestDone))
	return nil
}
