package token

import (
	"bytes"
	"encoding/base64"
	"testing"

	"ringnode/internal/hdfs"
)

// What is read and written again says the same, as it must when a token is signed anew for a mirror.
func FuzzIdentifier(f *testing.F) {
	for _, protobuf := range []bool{false, true} {
		f.Add((&identifier{
			protobuf: protobuf, expiry: 1 << 40, keyID: -7, user: []byte("ann"), pool: []byte("BP-1"), blockID: -16, modes: Read | Copy,
			storageTypes: []hdfs.StorageType{hdfs.SSD}, storageIDs: [][]byte{[]byte("DS-1")}, handshakeSecret: []byte("auth"),
		}).bytes())
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		var first, second identifier
		if first.parse(raw) != nil {
			return
		}
		first.expiry |= 1 << 40 // As any real date has, by which the two forms are told apart.
		written := first.bytes()
		if err := second.parse(written); err != nil || !bytes.Equal(second.bytes(), written) ||
			second.blockID != first.blockID || second.modes != first.modes || !bytes.Equal(second.pool, first.pool) {
			t.Errorf("%+v reads back as %+v, %v", first, second, err)
		}
	})
}

func FuzzParseDelegation(f *testing.F) {
	f.Add([]byte("\x05\x00\x03bob\x02pw\x00\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if _, _, err := ParseDelegation(string(raw)); err != nil && err.Error() != errNoDelegation.Error() {
			t.Errorf("the error may show the token: %v", err)
		}
		got, owner, err := ParseDelegation(base64.RawURLEncoding.EncodeToString(raw))
		_, padded, paddedErr := ParseDelegation(base64.StdEncoding.EncodeToString(raw))
		if owner != padded || (err == nil) != (paddedErr == nil) ||
			!bytes.Contains(raw, got.Identifier) || !bytes.Contains(raw, got.Password) || !bytes.Contains(got.Identifier, []byte(owner)) {
			t.Errorf("got %q of %q, %v; and with padding %q, %v", got.Identifier, owner, err, padded, paddedErr)
		}
	})
}
