// Package smallfile reads the files that a configuration names, such as keytabs and lists of addresses.
package smallfile

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// maxSize holds a million addresses. A larger file is the wrong one, or a device with no end.
const maxSize = 16 << 20

// Read is [os.ReadFile], for a file of at most 16 MiB.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if len(content) > maxSize {
		content, err = nil, fmt.Errorf("%s is over %d MiB, too large for what it should hold", path, maxSize>>20)
	}
	return content, errors.Join(err, f.Close())
}
