package channel

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

var (
	errNoMagic     = errors.New("the peer opened without SASL, which this node requires of it")
	errUserName    = fmt.Errorf("%w: the user name is no data encryption key's", sasl.ErrMalformed)
	errTokenName   = fmt.Errorf("%w: it is not in base 64", token.ErrInvalid)
	errForgedToken = fmt.Errorf("%w: %w", token.ErrInvalid, sasl.ErrAuthentication)
	errOtherSecret = fmt.Errorf("%w: it does not hold the handshake secret that was sent", token.ErrInvalid)
)

// Server is the side of the node that was called.
type Server struct {
	policy     *Policy
	keys       *token.Keyring
	digest     sasl.Server
	challenged bool
	secret     []byte // The qualities that the client claims its token names, if it does.
}

// Step implements [Handshake]. An error of class [token.ErrUnknownPool] may pass once a NameNode has answered.
func (s *Server) Step(received []byte) (Progress, error) {
	skip, step := 0, s.conclude
	if !s.challenged {
		if skip, step = min(len(received), len(magic)), s.challenge; string(received[:skip]) != magic[:skip] {
			return Progress{}, errNoMagic
		}
	}
	m, size, err := cutMessage(received[skip:])
	progress := Progress{Used: skip + size}
	switch {
	case m != nil:
		err = step(m, &progress)
	case err == nil:
		return Progress{}, nil
	}
	if err != nil {
		return Progress{Send: refusal(err)}, err
	}
	return progress, nil
}

func (s *Server) challenge(m *message, progress *Progress) (err error) {
	// Hadoop believes the secret. Here the token must turn out to hold it, and it never lowers encryption.
	if m.HandshakeSecret != nil && !s.policy.Encrypt {
		s.secret = m.HandshakeSecret.GetSecret()
		if s.digest.QOPs, err = sasl.ParseQOPs(string(s.secret)); err != nil {
			return fmt.Errorf("handshake secret: %w", err)
		}
	}
	s.challenged, progress.Send = true, appendSuccess(nil, &message{Payload: s.digest.Challenge()})
	return nil
}

func (s *Server) conclude(m *message, progress *Progress) error {
	proof, session, err := s.digest.Verify(m.Payload)
	if errors.Is(err, sasl.ErrAuthentication) && !s.policy.Encrypt {
		return errForgedToken
	} else if err != nil {
		return err
	}
	reply := &message{Payload: proof}
	progress.Transform = wrapping(session)
	if suite := s.policy.Suite.choose(m.CipherOption); suite != NoSuite && session.QOP == sasl.Privacy {
		option := suite.newOption(s.policy.KeyBits)
		if progress.Transform, err = suite.transform(option.InKey, option.InIv, option.OutKey, option.OutIv); err != nil {
			return err
		}
		option.InKey = session.Wrap(nil, option.InKey)
		option.OutKey = session.Wrap(nil, option.OutKey)
		reply.CipherOption = []*pb.CipherOptionProto{option}
	}
	progress.Send = appendSuccess(nil, reply)
	return nil
}

// keyPassword takes a user name of the form "key id, pool, nonce", with spaces between.
func (s *Server) keyPassword(user string) (string, error) {
	parts := strings.Split(user, " ")
	if len(parts) != 3 {
		return "", errUserName
	}
	keyID, idErr := strconv.ParseInt(parts[0], 10, 32)
	nonce, nonceErr := base64.StdEncoding.DecodeString(parts[2])
	if idErr != nil || nonceErr != nil {
		return "", errUserName
	}
	secret, err := s.keys.EncryptionSecret(parts[1], int32(keyID), nonce)
	return base64.StdEncoding.EncodeToString(secret), err
}

func (s *Server) tokenPassword(user string) (string, error) {
	identifier, err := base64.StdEncoding.DecodeString(user)
	if err != nil {
		return "", errTokenName
	}
	t, _, err := s.keys.Complete(identifier)
	if err != nil {
		return "", err
	}
	if s.secret != nil && !bytes.Equal(s.secret, t.HandshakeSecret()) {
		return "", errOtherSecret
	}
	return base64.StdEncoding.EncodeToString(t.Password), nil
}
