package channel

import (
	"testing"

	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// A server that lacks the password never comes to the end of a client's handshake.
func FuzzClient(f *testing.F) {
	challenge := appendSuccess(nil, &message{Payload: []byte(`nonce="n",qop="auth-conf",cipher="rc4",algorithm=md5-sess`)})
	f.Add(appendSuccess(challenge, &message{Payload: []byte("rspauth=00"), CipherOption: []*pb.CipherOptionProto{AES.newOption(128)}}))
	f.Add(refusal(token.ErrUnknownKey))
	f.Fuzz(func(t *testing.T, stream []byte) {
		c := ClientWithToken(token.Token{Identifier: []byte("id"), Password: []byte("password")}, "BP-1", []sasl.QOP{sasl.Privacy, sasl.Integrity}, "", AES)
		for range 4 {
			progress, err := c.Step(stream)
			if progress.Transform != nil {
				t.Fatal("the handshake succeeded")
			}
			if stream = stream[progress.Used:]; err != nil || progress.Idle() {
				return
			}
		}
		t.Error("the handshake goes on past its last step")
	})
}
