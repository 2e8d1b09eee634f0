package sasl

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
)

// ErrNoCommonProtection says that the two sides share no quality of protection, or no cipher.
var ErrNoCommonProtection = errors.New("no common protection between client and server")

// Client is the client's side of one handshake.
type Client struct {
	Protocol, ServerName string
	QOPs                 []QOP    // In order of preference.
	Ciphers              []Cipher // Likewise, for privacy. Nil is all.
	User, Password       string

	exchange *exchange
}

// Respond answers the server's challenge.
func (c *Client) Respond(challenge []byte) ([]byte, error) {
	d, err := parseDirectives(challenge)
	if err != nil {
		return nil, err
	}
	if d["nonce"] == "" || d["algorithm"] != "md5-sess" {
		return nil, malformed("no nonce, or an unknown algorithm")
	}
	e := &exchange{
		user: c.User, realm: cmp.Or(d["realm"], c.ServerName), uri: c.Protocol + "/" + c.ServerName, nonce: d["nonce"], cnonce: rand.Text(),
	}
	if e.qop, err = choose(c.QOPs, cmp.Or(d["qop"], Authentication.String())); err != nil {
		return nil, err
	}
	e.deriveSecret(c.Password)
	response := fmt.Appendf(nil, "username=%s,realm=%s,nonce=%s,nc=%s,cnonce=%s,digest-uri=%s,response=%s,qop=%v",
		quote(e.user), quote(e.realm), quote(e.nonce), firstUse, quote(e.cnonce), quote(e.uri), e.clientProof(), e.qop)
	if e.qop == Privacy {
		if e.cipher, err = choose(orAll(c.Ciphers), d["cipher"]); err != nil {
			return nil, err
		}
		response = fmt.Appendf(response, ",cipher=%s", quote(string(e.cipher)))
	}
	c.exchange = e
	return response, nil
}

func choose[T any](wanted []T, offered string) (none T, _ error) {
	for _, w := range wanted {
		if slices.Contains(splitList(offered), fmt.Sprint(w)) {
			return w, nil
		}
	}
	return none, fmt.Errorf("%w: this side takes %s", ErrNoCommonProtection, joinList(wanted))
}

// Finish checks the server's last message, which shows that it too knows the password.
func (c *Client) Finish(last []byte) (*Session, error) {
	d, err := parseDirectives(last)
	if err != nil {
		return nil, err
	}
	if c.exchange == nil || !sameProof(d["rspauth"], c.exchange.serverProof()) {
		return nil, ErrAuthentication
	}
	return newSession(c.exchange, toServer, toClient), nil
}
