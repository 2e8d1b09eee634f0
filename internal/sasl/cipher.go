package sasl

import (
	"crypto/cipher"
	"crypto/des"
	"crypto/md5"
	"crypto/rc4"
	"encoding/binary"
	"slices"
)

// Cipher is a cipher of DIGEST-MD5, by its name on the wire.
type Cipher string

// Some clients have only 3DES, and others only RC4. None needs single DES.
const (
	TripleDES Cipher = "3des"
	RC4       Cipher = "rc4"
	RC4With56 Cipher = "rc4-56"
	RC4With40 Cipher = "rc4-40"
)

// Ciphers lists them all, in the order in which the JDK prefers them.
func Ciphers() []Cipher { return []Cipher{TripleDES, RC4, RC4With56, RC4With40} }

func orAll(ciphers []Cipher) []Cipher {
	if ciphers == nil {
		return Ciphers()
	}
	return ciphers
}

// AtLeast lists the ciphers whose keys hold as much of the secret as c's do.
func AtLeast(c Cipher) []Cipher {
	return slices.DeleteFunc(Ciphers(), func(other Cipher) bool { return other.secretLen() < c.secretLen() })
}

// secretLen is how many bytes of the session's secret go into the cipher's keys.
func (c Cipher) secretLen() int {
	switch c {
	case RC4With40:
		return 5
	case RC4With56:
		return 7
	default:
		return md5.Size
	}
}

// start gives a function that encrypts or decrypts in place, and carries its state from one message to the next.
func (c Cipher) start(key [md5.Size]byte, mode func(cipher.Block, []byte) cipher.BlockMode) func([]byte) {
	if c != TripleDES {
		stream, _ := rc4.NewCipher(key[:]) // Only a key's length can be wrong.
		return func(b []byte) { stream.XORKeyStream(b, b) }
	}
	first, second := desKey(key[:7]), desKey(key[7:14])
	block, _ := des.NewTripleDESCipher(slices.Concat(first, second, first))
	chain := mode(block, key[8:])
	return func(b []byte) { chain.CryptBlocks(b, b) }
}

// desKey spreads 56 bits over eight bytes. DES ignores the lowest bit of each.
func desKey(seven []byte) []byte {
	bits, key := binary.BigEndian.Uint64(append([]byte{0}, seven...)), make([]byte, des.BlockSize)
	for i := range key {
		key[i] = byte(bits>>(49-7*i)) << 1
	}
	return key
}
