package keystore

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"crypto/md5"
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"

	"ringnode/internal/smallfile"
)

// `hadoop credential` keeps passwords as the secret keys of a JCEKS store, big-endian:
//
//	store  magic | u32 version | u32 count | entries | SHA-1(password in UTF-16 | sealPhrase | all before)
//	entry  u32 kind | text alias | u64 date | for a secret, a serialized SealedObject
const (
	sealPhrase = "Mighty Aphrodite"

	kindPrivateKey, kindCertificate, kindSecret = 1, 2, 3

	// maxIterations is the JDK's limit on the work of deriving a key.
	maxIterations = 5_000_000
)

var errDamaged = errors.New("the file is damaged")

// Credential returns the password that a store of Hadoop's credential providers holds under an alias.
func (s Store) Credential(alias string) (_ Password, found bool, _ error) {
	data, err := smallfile.Read(s.Path)
	if err != nil {
		return "", false, err
	}
	sealed, err := s.findSecret(data, strings.ToLower(alias))
	var secret []byte
	if sealed != nil {
		secret, err = s.unseal(sealed)
	}
	if err != nil {
		return "", false, fmt.Errorf("%s: %w", s.Path, err)
	}
	return Password(secret), sealed != nil, nil
}

func (s Store) findSecret(data []byte, alias string) (object, error) {
	if !bytes.HasPrefix(data, []byte(jceksMagic)) || len(data) < len(jceksMagic)+sha1.Size {
		return nil, errors.New("is not a JCEKS store")
	}
	body, seal := data[:len(data)-sha1.Size], data[len(data)-sha1.Size:]
	var wide []byte
	for _, unit := range utf16.Encode([]rune(s.Password)) {
		wide = binary.BigEndian.AppendUint16(wide, unit)
	}
	if sum := sha1.Sum(slices.Concat(wide, []byte(sealPhrase), body)); !bytes.Equal(sum[:], seal) {
		return nil, errors.New("the password is wrong, or the file is damaged")
	}

	in := &javaStream{rest: body[len(jceksMagic):]}
	in.take(4) // The version.
	for count := in.number(4); count > 0 && !in.bad; count-- {
		kind, name := in.number(4), in.text()
		in.take(8) // The date.
		certificates := 1
		switch kind {
		case kindSecret:
			if sealed := in.object(); name == alias && !in.bad {
				return sealed, nil
			}
		case kindPrivateKey:
			in.take(in.number(4))
			certificates = in.number(4)
			fallthrough
		case kindCertificate:
			for ; certificates > 0 && !in.bad; certificates-- {
				in.text()
				in.take(in.number(4))
			}
		default:
			in.bad = true
		}
	}
	if in.bad {
		return nil, errDamaged
	}
	return nil, nil
}

// unseal undoes the JDK's PBEWithMD5AndTripleDES, under which lies a serialized SecretKeySpec.
func (s Store) unseal(sealed object) ([]byte, error) {
	var params struct {
		Salt       []byte
		Iterations int
	}
	content := sealed["encryptedContent"]
	if _, err := asn1.Unmarshal(sealed["encodedParams"], &params); err != nil ||
		len(params.Salt) != 8 || params.Iterations < 1 || params.Iterations > maxIterations || len(content)%des.BlockSize != 0 {
		return nil, errDamaged
	}
	var derived []byte // The key, and then the IV.
	for digest := range slices.Chunk(params.Salt, 4) {
		for range params.Iterations {
			sum := md5.Sum(slices.Concat(digest, []byte(s.Password)))
			digest = sum[:]
		}
		derived = append(derived, digest...)
	}
	block, err := des.NewTripleDESCipher(derived[:24])
	if err != nil {
		return nil, err
	}
	plain := &javaStream{rest: make([]byte, len(content))}
	cipher.NewCBCDecrypter(block, derived[24:]).CryptBlocks(plain.rest, content)
	if key, ok := plain.object()["key"]; ok && !plain.bad {
		return key, nil
	}
	return nil, errors.New("the entry has another password than the store")
}
