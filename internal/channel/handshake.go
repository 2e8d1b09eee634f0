// Package channel protects a data connection: a SASL handshake, and then a transform of the stream.
//
//	client  u32 0xDEADBEEF | handshake secret, if the token has one
//	server  challenge
//	client  response, cipher suites on offer
//	server  proof, the suite that it chose and its keys
//
// Each is a delimited DataTransferEncryptorMessageProto. What follows is plain, or in frames
// of a u32 length and a SASL wrap, or under a CTR cipher. Only [Conn] does I/O.
package channel

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const (
	magic = "\xde\xad\xbe\xef"

	protocol, serverName = "hdfs", "0"

	// maxMessage is all that a peer who has proved nothing can make this node hold.
	maxMessage = 16 << 10
)

// Handshake is one side of the exchange.
type Handshake interface {
	// Step takes the bytes that have arrived and have not been used. After an error,
	// send what the progress says and close, or else call it again with the same bytes.
	Step(received []byte) (Progress, error)
}

// Progress says what to do after a step, in the order of its fields. If that is nothing, receive more.
type Progress struct {
	Used      int
	Send      []byte
	Transform *Transform // The handshake is over, and this applies to every byte after those.
}

// Idle reports whether the handshake waits for the peer.
func (p *Progress) Idle() bool { return p.Used == 0 && p.Send == nil }

type message = pb.DataTransferEncryptorMessageProto

const (
	statusSuccess    = pb.DataTransferEncryptorMessageProto_SUCCESS
	statusUnknownKey = pb.DataTransferEncryptorMessageProto_ERROR_UNKNOWN_KEY
	statusError      = pb.DataTransferEncryptorMessageProto_ERROR
)

// A peer's own words are left out, since Hadoop's may quote the token.
var (
	errKeyRefused   = fmt.Errorf("the peer refused the data encryption key: %w", token.ErrUnknownKey)
	errTokenRefused = fmt.Errorf("the peer answered: %w", token.ErrInvalid)
	errGaveUp       = errors.New("the peer gave up; compare dfs.data.transfer.protection and dfs.encrypt.data.transfer on both sides")
)

// cutMessage gives no message and no error while more bytes are needed.
func cutMessage(received []byte) (_ *message, size int, _ error) {
	raw, size, err := wire.SplitDelimited(received, maxMessage)
	if errors.Is(err, wire.ErrNeedMore) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	m := new(message)
	switch {
	case proto.Unmarshal(raw, m) != nil:
		return nil, 0, wire.ErrMalformed
	case m.GetStatus() == statusSuccess:
		return m, size, nil
	case m.GetStatus() == statusUnknownKey:
		return nil, 0, errKeyRefused
	case m.GetAccessTokenError():
		return nil, 0, errTokenRefused
	default:
		return nil, 0, errGaveUp
	}
}

func appendSuccess(dst []byte, m *message) []byte {
	m.Status = statusSuccess.Enum()
	return wire.AppendDelimited(dst, m)
}

// refusal has the status on which a client fetches what it lacks.
func refusal(cause error) []byte {
	m := &message{Status: statusError.Enum(), Message: new(cause.Error())}
	switch {
	case errors.Is(cause, token.ErrInvalid):
		m.AccessTokenError = new(true)
	case errors.Is(cause, token.ErrUnknownKey), errors.Is(cause, token.ErrUnknownPool):
		m.Status = statusUnknownKey.Enum()
	}
	return wire.AppendDelimited(nil, m)
}
