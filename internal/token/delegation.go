package token

import (
	"encoding/base64"
	"errors"
	"strings"
)

var errNoDelegation = errors.New("not a delegation token in Hadoop's URL form")

// ParseDelegation reads a NameNode's delegation token from a URL, with the user for whom it claims to be.
// Only the NameNode can check it. The form is base64 of Writables:
//
//	token       text identifier | text password | text kind | text service
//	identifier  byte version | text owner | ...
func ParseDelegation(text string) (_ Token, owner string, _ error) {
	raw, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(text))
	outer := writable{rest: raw}
	t := Token{Identifier: outer.text(), Password: outer.text()}
	inner := writable{rest: t.Identifier}
	version, owner := inner.bigEndian(1), string(inner.text())
	if err != nil || outer.short || inner.short || version != 0 {
		return Token{}, "", errNoDelegation
	}
	return t, owner, nil
}
