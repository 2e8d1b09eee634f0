package dataplane

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	// fileFormatVersion is that of a replica's files, as short-circuit clients know it.
	fileFormatVersion = 1

	// loanReplySize is the size of every reply that depends on a replica's files, and the most that one byte can
	// announce. That byte goes out before they are opened, and the client wakes meanwhile, which takes as long.
	loanReplySize = 127
)

var (
	loanReplyPrefix = []byte{loanReplySize}

	// The byte that carries the descriptors says whether the client is to answer with a receipt.
	granted            = loanReply(versionedReply(pb.Status_SUCCESS, nil))
	grantedOnTrust     = slices.Concat(granted, []byte{0})
	grantedWithReceipt = slices.Concat(granted, []byte{1})
)

func versionedReply(status pb.Status, err error) *pb.BlockOpResponseProto {
	reply := statusReply(status, err)
	reply.ShortCircuitAccessVersion = new(uint32(fileFormatVersion))
	return reply
}

// loanReply encodes what follows the prefix. A short message is padded. A long one keeps its end, where the cause is.
func loanReply(reply *pb.BlockOpResponseProto) []byte {
	const cut = "..."
	message := reply.GetMessage()
	reply.Message = new("")
	room := loanReplySize - proto.Size(reply)
	if len(message) > room {
		message = cut + strings.ToValidUTF8(message[len(message)-room+len(cut):], "")
	}
	reply.Message = new(message + strings.Repeat(" ", room-len(message)))
	return wire.AppendDelimited(nil, reply)[len(loanReplyPrefix):]
}
