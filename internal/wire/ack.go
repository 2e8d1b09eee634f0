package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/internal/wire/pb"
)

// AckFlag is one node's verdict on a packet. Bits 0-3 hold its status, bits 5-6
// tell of congestion and bits 7-8 of slowness.
type AckFlag uint32

const statusMask = 0xf

// NewAckFlag is the flag of a node that reports neither congestion nor slowness.
func NewAckFlag(s pb.Status) AckFlag { return AckFlag(s) }

// Status is the flag's status.
func (f AckFlag) Status() pb.Status { return pb.Status(f & statusMask) }

// The tags of PipelineAckProto.
const (
	tagAckSeqno    = 1<<3 | varintField
	tagReply       = 2<<3 | varintField
	tagPackedReply = 2<<3 | bytesField
	tagDownstream  = 3<<3 | varintField
	tagFlag        = 4<<3 | varintField
	tagPackedFlag  = 4<<3 | bytesField
)

var (
	errAckSeqno   = malformed("ack lacks a sequence number")
	errAckReplies = malformed("ack's replies are out of range or disagree with its flags")
)

// Ack answers one packet for the sender of the ack and every node after it.
type Ack struct {
	Seqno           int64
	Flags           []AckFlag // One a node, the sender's first.
	DownstreamNanos int64
}

// Parse reads msg, an ack without its length prefix, reusing a.Flags.
//
// An ack states each status twice, as a reply and in a flag, and old nodes send
// replies alone. If the two disagree it is refused: either might hide an error.
func (a *Ack) Parse(msg []byte) error {
	*a = Ack{Flags: a.Flags[:0]}
	hasSeqno := false
	for rest := msg; len(rest) > 0; {
		f, after, err := cutField(rest)
		switch f.tag {
		case tagAckSeqno:
			a.Seqno, hasSeqno = protowire.DecodeZigZag(f.number), true
		case tagDownstream:
			a.DownstreamNanos = int64(f.number)
		case tagFlag, tagPackedFlag:
			err = f.eachVarint(func(v uint64) { a.Flags = append(a.Flags, AckFlag(v)) })
		}
		if err != nil {
			return err
		}
		rest = after
	}
	if !hasSeqno {
		return errAckSeqno
	}
	return a.mergeReplies(msg)
}

// mergeReplies checks msg's replies against a.Flags, or makes flags of them if there are none.
func (a *Ack) mergeReplies(msg []byte) error {
	rebuild, agree, replies := len(a.Flags) == 0, true, 0
	merge := func(reply uint64) {
		if rebuild {
			a.Flags = append(a.Flags, AckFlag(reply))
		}
		agree = agree && replies < len(a.Flags) && reply == uint64(a.Flags[replies].Status())
		replies++
	}
	for len(msg) > 0 {
		f, rest, err := cutField(msg)
		if f.tag == tagReply || f.tag == tagPackedReply {
			err = f.eachVarint(merge)
		}
		if err != nil {
			return err
		}
		msg = rest
	}
	if !agree || replies != len(a.Flags) {
		return errAckReplies
	}
	return nil
}

// Append appends the ack with its length prefix, byte for byte as Hadoop would.
func (a *Ack) Append(dst []byte) []byte {
	seqno, nanos := protowire.EncodeZigZag(a.Seqno), uint64(a.DownstreamNanos)
	flagsLen := 0
	for _, f := range a.Flags {
		flagsLen += protowire.SizeVarint(uint64(f))
	}
	size := 1 + protowire.SizeVarint(seqno) + 2*len(a.Flags) + 1 + protowire.SizeVarint(nanos)
	if flagsLen > 0 {
		size += 1 + protowire.SizeBytes(flagsLen)
	}

	dst = protowire.AppendVarint(dst, uint64(size))
	dst = protowire.AppendVarint(append(dst, tagAckSeqno), seqno)
	for _, f := range a.Flags {
		dst = append(dst, tagReply, byte(f.Status()))
	}
	dst = protowire.AppendVarint(append(dst, tagDownstream), nanos)
	if flagsLen > 0 {
		dst = protowire.AppendVarint(append(dst, tagPackedFlag), uint64(flagsLen))
		for _, f := range a.Flags {
			dst = protowire.AppendVarint(dst, uint64(f))
		}
	}
	return dst
}
