// Package token checks and signs HDFS block access tokens, with the keys that NameNodes hand out.
//
// A token is an identifier, which says what its bearer may do, and a password: the HMAC of the
// identifier's bytes under one of its block pool's keys. No error holds a key, a password or an identifier.
package token

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ringnode/internal/hdfs"
	"ringnode/internal/wire/pb"
)

// Token is a block access token as it travels.
type Token struct{ Identifier, Password []byte }

// Format keeps a token out of whatever prints it by mistake.
func (Token) Format(f fmt.State, _ rune) { fmt.Fprint(f, "<block token>") }

// FromProto converts from the wire. A missing token is an empty one.
func FromProto(m *pb.TokenProto) Token { return Token{m.GetIdentifier(), m.GetPassword()} }

// Proto converts for the wire.
func (t Token) Proto() *pb.TokenProto {
	kind := "HDFS_BLOCK_TOKEN"
	if len(t.Identifier) == 0 {
		kind = ""
	}
	// Never nil: the fields are required.
	return &pb.TokenProto{Identifier: append([]byte{}, t.Identifier...), Password: append([]byte{}, t.Password...), Kind: &kind, Service: new("")}
}

// HandshakeSecret gives the qualities of protection that the token's signer has set for its bearer, if any.
// It does not check the token.
func (t Token) HandshakeSecret() []byte {
	var id identifier
	if id.parse(t.Identifier) != nil {
		return nil
	}
	return id.handshakeSecret
}

// Mode is a set of things that may be done to a block.
type Mode uint8

// The modes, in the order of their numbers on the wire, which start at 1.
const (
	Read Mode = 1 << iota
	Write
	Copy
	Replace
)

var modeNames = [...]string{"READ", "WRITE", "COPY", "REPLACE"}

func (m Mode) names() (names []string) {
	for i, name := range modeNames {
		if m&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

func (m Mode) String() string { return strings.Join(m.names(), "+") }

// Access is what a request would do, or what a new token is to allow.
type Access struct {
	Block hdfs.ExtendedBlock // Its generation stamp and length do not count.
	Mode  Mode

	// Where replicas are to go, one entry for each.
	StorageTypes []hdfs.StorageType
	StorageIDs   []string
}

// ErrInvalid is the class of every reason to refuse a token.
var ErrInvalid = errors.New("invalid block token")

func invalid(why string) error { return fmt.Errorf("%w: %s", ErrInvalid, why) }

var (
	errMissing      = invalid("there is none")
	errUnreadable   = invalid("it cannot be parsed")
	errForged       = invalid("its password is wrong")
	errExpired      = invalid("it has expired")
	errOtherBlock   = invalid("it is for another block")
	errOtherPool    = invalid("it is for another block pool")
	errStorageTypes = invalid("it is for other storage types")
	errStorageIDs   = invalid("it is for other storages")
)

// identifier is a token's claims. Its byte slices lie in what was parsed.
type identifier struct {
	protobuf        bool
	expiry          int64 // Milliseconds since 1970.
	keyID           int32
	user, pool      []byte
	blockID         int64
	modes           Mode
	storageTypes    []hdfs.StorageType
	storageIDs      [][]byte
	handshakeSecret []byte
}

// parse reuses the identifier's lists.
func (id *identifier) parse(b []byte) error {
	*id = identifier{storageTypes: id.storageTypes[:0], storageIDs: id.storageIDs[:0]}
	if len(b) == 0 {
		return errMissing
	}
	// A legacy identifier starts with the length mark of a large number, and no protobuf tag in use has its high bit set.
	if id.protobuf = int8(b[0]) > 0; id.protobuf && id.parseProtobuf(b) || !id.protobuf && id.parseLegacy(b) {
		return nil
	}
	return errUnreadable
}

func (id *identifier) bytes() []byte {
	if id.protobuf {
		return id.protobufBytes()
	}
	return id.legacyBytes()
}

// allows uses up the identifier's lists.
func (id *identifier) allows(a *Access) error {
	switch {
	case string(id.pool) != a.Block.Pool:
		return errOtherPool
	case id.blockID != a.Block.ID:
		return errOtherBlock
	case a.Mode == 0 || id.modes&a.Mode != a.Mode:
		return invalid("it does not allow " + a.Mode.String())
	case !covers(id.storageTypes, a.StorageTypes, func(granted, wanted hdfs.StorageType) bool { return granted == wanted }):
		return errStorageTypes
	case !covers(id.storageIDs, a.StorageIDs, func(granted []byte, wanted string) bool { return string(granted) == wanted }):
		return errStorageIDs
	}
	return nil
}

// covers reports whether each thing wanted has a grant of its own. A token that lists none sets no limit.
func covers[G, W any](granted []G, wanted []W, same func(G, W) bool) bool {
	if len(granted) == 0 {
		return true
	}
	for _, w := range wanted {
		i := slices.IndexFunc(granted, func(g G) bool { return same(g, w) })
		if i < 0 {
			return false
		}
		granted[i], granted = granted[0], granted[1:]
	}
	return true
}
