package channel

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/emmansun/gmsm/sm4"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// Suite is a cipher that takes the place of SASL's wraps under privacy. It is far faster, and signs nothing.
type Suite pb.CipherSuiteProto

// The cipher suites.
const (
	NoSuite Suite = 0
	AES           = Suite(pb.CipherSuiteProto_AES_CTR_NOPADDING)
	SM4           = Suite(pb.CipherSuiteProto_SM4_CTR_NOPADDING)
)

// Both have blocks of this size, and SM4 keys too.
const blockSize = 16

// ParseSuite reads a suite's name in Hadoop's configuration.
func ParseSuite(name string) (Suite, error) {
	if suite, ok := map[string]Suite{"": NoSuite, "AES/CTR/NoPadding": AES, "SM4/CTR/NoPadding": SM4}[name]; ok {
		return suite, nil
	}
	return NoSuite, errors.New("want AES/CTR/NoPadding or SM4/CTR/NoPadding")
}

// choose gives s if it is on offer. As in Hadoop, a server that has a suite takes the other too.
func (s Suite) choose(offers []*pb.CipherOptionProto) (chosen Suite) {
	for _, offer := range offers {
		if offered := Suite(offer.GetSuite()); s != NoSuite && chosen != s && (offered == AES || offered == SM4) {
			chosen = offered
		}
	}
	return chosen
}

func (s Suite) newOption(keyBits int) *pb.CipherOptionProto {
	random := func(n int) []byte {
		b := make([]byte, n)
		_, _ = rand.Read(b) // It never fails.
		return b
	}
	keyLen := blockSize
	if s == AES {
		keyLen = max(keyBits/8, keyLen)
	}
	return &pb.CipherOptionProto{
		Suite: new(pb.CipherSuiteProto(s)), InKey: random(keyLen), InIv: random(blockSize), OutKey: random(keyLen), OutIv: random(blockSize),
	}
}

func (s Suite) transform(readKey, readIV, writeKey, writeIV []byte) (*Transform, error) {
	decrypt, readErr := s.stream(readKey, readIV)
	encrypt, writeErr := s.stream(writeKey, writeIV)
	if err := errors.Join(readErr, writeErr); err != nil {
		return nil, err
	}
	return &Transform{decrypt: decrypt, encrypt: encrypt}, nil
}

func (s Suite) stream(key, iv []byte) (cipher.Stream, error) {
	newCipher := aes.NewCipher
	if s == SM4 {
		newCipher = sm4.NewCipher
	}
	block, err := newCipher(key)
	if err != nil || len(iv) != blockSize {
		return nil, fmt.Errorf("%w: a cipher's key of %d bytes, and an IV of %d", wire.ErrMalformed, len(key), len(iv))
	}
	if s == AES {
		if wide := newWideAES(key, iv); wide != nil {
			return wide, nil
		}
	}
	return cipher.NewCTR(block, iv), nil
}
