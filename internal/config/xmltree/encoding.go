package xmltree

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	declaration      = regexp.MustCompile(`^\s*<\?xml\s[^>]*\?>`)
	declaredEncoding = regexp.MustCompile(`\sencoding\s*=\s*["']([^"']*)["']`)
	lineEnds         = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// decode turns a file's bytes into UTF-8 with plain line ends and no XML declaration.
// Bytes that the encoding does not allow become U+FFFD, so that a stray one in a comment
// is harmless, and whoever uses a text can still refuse it.
func decode(raw []byte) (string, error) {
	enc, err := detectEncoding(raw)
	if err != nil {
		return "", err
	}
	decoded, err := enc.NewDecoder().Bytes(raw)
	if err != nil {
		return "", err
	}
	text := lineEnds.Replace(strings.TrimLeft(string(decoded), "\ufeff"))
	head := declaration.FindString(text)
	return strings.Repeat("\n", strings.Count(head, "\n")) + text[len(head):], nil
}

// detectEncoding trusts the first bytes over the declaration, since an editor that
// saves a file in another encoding leaves the declaration as it was.
func detectEncoding(raw []byte) (encoding.Encoding, error) {
	begins := func(mark string) bool { return bytes.HasPrefix(raw, []byte(mark)) }
	zero := func(from, to int) bool { return len(raw) >= to && len(bytes.Trim(raw[from:to], "\x00")) == 0 }
	switch {
	case begins("\xef\xbb\xbf"), zero(0, 4):
		return unicode.UTF8, nil
	case begins("\xff\xfe\x00\x00"), zero(1, 4):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case zero(0, 2):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	case begins("\xff\xfe"), zero(1, 2):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case begins("\xfe\xff"), zero(0, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	}
	if match := declaredEncoding.FindSubmatch(declaration.Find(raw)); match != nil {
		return namedEncoding(string(match[1]))
	}
	return unicode.UTF8, nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	// Java also takes spellings such as ISO8859_1 and Cp1252.
	respelt := strings.NewReplacer("iso8859_", "iso-8859-", "iso8859-", "iso-8859-", "_", "-").Replace(strings.ToLower(name))
	if strings.HasPrefix(respelt, "utf") { // The declaration was readable as ASCII, so it is not UTF-16.
		return unicode.UTF8, nil
	}
	for _, index := range []func(string) (encoding.Encoding, error){ianaindex.IANA.Encoding, htmlindex.Get} {
		for _, spelling := range []string{name, respelt} {
			if enc, err := index(spelling); err == nil && enc != nil {
				return enc, nil
			}
		}
	}
	return nil, fmt.Errorf("unknown encoding %q", name)
}
