package xmltree

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"regexp"
	"strings"
)

// maxText bounds all that one Parser reads and expands, so that entities or includes
// that multiply end in an error. Hadoop's largest file, hdfs-default.xml, has 0.2 MiB.
const maxText = 32 << 20

// minCharge makes tiny expansions count too, and so allows 131,072 of them.
const minCharge = 256

var errTooLarge = fmt.Errorf("more than %d MiB of text, includes and entities counted", maxText>>20)

// charge counts n more bytes against maxText.
func (p *Parser) charge(n int) error {
	if p.spent += max(n, minCharge); p.spent > maxText {
		return errTooLarge
	}
	return nil
}

// read gives the decoded text of a file. Its errors begin with the path.
func (p *Parser) read(path string) (string, error) {
	raw, err := readAtMost(path, maxText+1)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err == nil {
		err = p.charge(len(raw))
	}
	var text string
	if err == nil {
		text, err = decode(raw)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	raw, err := io.ReadAll(io.LimitReader(f, limit))
	return raw, errors.Join(err, f.Close())
}

var remoteURL = regexp.MustCompile(`^(?i:jar:|[a-z][a-z0-9+.-]*://)`)

// LocalPath gives the path that a reference to another file names: the reference itself,
// or the path of a file: URL. Any other URL is an error.
func LocalPath(ref string) (string, error) {
	const scheme = "file:"
	if len(ref) < len(scheme) || !strings.EqualFold(ref[:len(scheme)], scheme) {
		if remoteURL.MatchString(ref) {
			return "", fmt.Errorf("%q is not a local file, and only those are read", ref)
		}
		return ref, nil
	}
	path := ref[len(scheme):]
	if rest, ok := strings.CutPrefix(path, "//"); ok {
		host, below, _ := strings.Cut(rest, "/")
		if host != "" && !strings.EqualFold(host, "localhost") {
			return "", fmt.Errorf("%q names the host %q; a local file's URL begins with file:///", ref, host)
		}
		path = "/" + below
	}
	return url.PathUnescape(path)
}
