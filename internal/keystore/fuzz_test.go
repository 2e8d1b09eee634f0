package keystore

import (
	"crypto/sha1"
	"errors"
	"slices"
	"testing"
)

// The seal is no defence where the password is Hadoop's default, so it is made for each input.
func FuzzCredentialStore(f *testing.F) {
	const date, certificate = "\x00\x00\x00\x00\x00\x00\x00\x00", "\x00\x05X.509\x00\x00\x00\x01c"
	f.Add([]byte("\x00\x00\x00\x02\x00\x00\x00\x02" + "\x00\x00\x00\x02\x00\x01a" + date + certificate +
		"\x00\x00\x00\x01\x00\x01b" + date + "\x00\x00\x00\x01k\x00\x00\x00\x01" + certificate))
	f.Fuzz(func(t *testing.T, entries []byte) {
		body := append([]byte(jceksMagic), entries...)
		seal := sha1.Sum(append([]byte(sealPhrase), body...))
		if _, err := (Store{}).findSecret(slices.Concat(body, seal[:]), "a"); err != nil && !errors.Is(err, errDamaged) {
			t.Errorf("got %v", err)
		}
		seal[0] ^= 1
		if _, err := (Store{}).findSecret(slices.Concat(body, seal[:]), "a"); err == nil {
			t.Error("a broken seal passed")
		}
	})
}
