package sasl

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
)

// Server is the server's side of one handshake.
type Server struct {
	Protocol, ServerName string   // The latter is also the realm.
	QOPs                 []QOP    // Some clients take the first.
	Ciphers              []Cipher // For privacy. Nil is all.

	// Password gives a user's password. [Server.Verify] returns its error as it is.
	Password func(user string) (string, error)

	nonce string
}

// Challenge gives the first message.
func (s *Server) Challenge() []byte {
	s.nonce = rand.Text()
	challenge := fmt.Appendf(nil, "realm=%s,nonce=%s,qop=%s,charset=utf-8,", quote(s.ServerName), quote(s.nonce), quote(joinList(s.QOPs)))
	if slices.Contains(s.QOPs, Privacy) {
		challenge = fmt.Appendf(challenge, "cipher=%s,", quote(joinList(orAll(s.Ciphers))))
	}
	return append(challenge, "algorithm=md5-sess"...)
}

// Verify checks the client's response, and gives the last message.
func (s *Server) Verify(response []byte) (last []byte, _ *Session, _ error) {
	d, err := parseDirectives(response)
	if err != nil {
		return nil, nil, err
	}
	e, err := s.terms(d)
	if err != nil {
		return nil, nil, err
	}
	password, err := s.Password(e.user)
	if err != nil {
		return nil, nil, err
	}
	switch authzid, named := d["authzid"]; {
	case !named:
		e.deriveSecret(password)
	case authzid == e.user:
		e.deriveSecret(password, authzid)
	default:
		return nil, nil, malformed("the user asks to act as another")
	}
	if !sameProof(d["response"], e.clientProof()) {
		return nil, nil, ErrAuthentication
	}
	s.nonce = "" // So that the response cannot be played again.
	return []byte("rspauth=" + e.serverProof()), newSession(e, toClient, toServer), nil
}

// terms checks that the client has chosen from what was offered.
func (s *Server) terms(d directives) (*exchange, error) {
	e := &exchange{
		user: d["username"], realm: d["realm"], uri: d["digest-uri"], nonce: d["nonce"], cnonce: d["cnonce"], cipher: Cipher(d["cipher"]),
	}
	qop := cmp.Or(d["qop"], Authentication.String())
	chosen := slices.IndexFunc(s.QOPs, func(q QOP) bool { return q.String() == qop })
	switch {
	case e.user == "" || e.cnonce == "":
		return nil, malformed("no user name or no client nonce")
	case s.nonce == "" || e.nonce != s.nonce || cmp.Or(d["nc"], firstUse) != firstUse:
		return nil, malformed("the response is to another challenge")
	case e.realm != s.ServerName || !strings.EqualFold(e.uri, s.Protocol+"/"+s.ServerName):
		return nil, malformed("the response is for another service")
	case chosen < 0:
		return nil, fmt.Errorf("%w: this side takes %s", ErrNoCommonProtection, joinList(s.QOPs))
	}
	if e.qop = s.QOPs[chosen]; e.qop == Privacy && !slices.Contains(orAll(s.Ciphers), e.cipher) {
		return nil, fmt.Errorf("%w: this side takes %s", ErrNoCommonProtection, joinList(orAll(s.Ciphers)))
	}
	return e, nil
}
