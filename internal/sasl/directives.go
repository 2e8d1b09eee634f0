package sasl

import (
	"errors"
	"fmt"
	"strings"
)

const (
	whitespace = " \t\r\n"
	separators = "," + whitespace

	// maxExchange bounds a challenge or a response. The RFC and the JDK stop at 4096 bytes,
	// which the token of a block with many replicas can pass.
	maxExchange = 16 << 10
)

// ErrMalformed is a message that breaks the rules of DIGEST-MD5.
var ErrMalformed = errors.New("malformed DIGEST-MD5 message")

func malformed(why string) error { return fmt.Errorf("%w: %s", ErrMalformed, why) }

// directives are the key=value pairs of a message, with the keys in lower case.
type directives map[string]string

func parseDirectives(message []byte) (directives, error) {
	if len(message) > maxExchange {
		return nil, malformed("too long")
	}
	d, rest := directives{}, string(message)
	for {
		if rest = strings.TrimLeft(rest, separators); rest == "" {
			return d, nil
		}
		key, after, ok := strings.Cut(rest, "=")
		if key = strings.ToLower(strings.TrimRight(key, whitespace)); !ok || key == "" || strings.ContainsAny(key, separators) {
			return nil, malformed("a directive is not key=value")
		}
		var value string
		if value, rest, ok = cutValue(strings.TrimLeft(after, whitespace)); !ok {
			return nil, malformed("a quote is not closed")
		}
		switch _, seen := d[key]; {
		case !seen:
			d[key] = value
		case key != "realm": // A server may name several, and the first will do.
			return nil, malformed("a directive is repeated")
		}
	}
}

func cutValue(text string) (value, rest string, ok bool) {
	if !strings.HasPrefix(text, `"`) {
		if end := strings.IndexAny(text, separators); end >= 0 {
			return text[:end], text[end:], true
		}
		return text, "", true
	}
	var unquoted strings.Builder
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == '"':
			return unquoted.String(), text[i+1:], true
		case text[i] == '\\' && i+1 < len(text):
			i++
		}
		unquoted.WriteByte(text[i])
	}
	return "", "", false
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func quote(value string) string { return `"` + escaper.Replace(value) + `"` }
