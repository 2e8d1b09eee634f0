//go:build !amd64 || purego

package channel

import "crypto/cipher"

// newWideAES leaves AES to the standard library.
func newWideAES(_, _ []byte) cipher.Stream { return nil }
