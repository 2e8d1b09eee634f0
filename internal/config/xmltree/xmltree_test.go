package xmltree

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// parse reads text as doc.xml, beside other files given as name and content.
func parse(t *testing.T, text string, others ...string) (*Element, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	for files := append([]string{"doc.xml", text}, others...); len(files) > 0; files = files[2:] {
		if err := os.MkdirAll(filepath.Dir(files[0]), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(files[0], []byte(files[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return new(Parser).Parse("doc.xml")
}

func TestEncodings(t *testing.T) {
	for _, tc := range []struct {
		declared string
		enc      encoding.Encoding
	}{
		{"", unicode.UTF8}, {"UTF8", unicode.UTF8}, {"UTF-16", unicode.UTF8},
		{"", unicode.UTF8BOM}, {"ISO-8859-1", unicode.UTF8BOM},
		{"", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-8", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
		{"", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
		{"", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"ISO-8859-1", charmap.ISO8859_1}, {"latin1", charmap.ISO8859_1}, {"ISO8859_15", charmap.ISO8859_15},
		{"Cp1252", charmap.Windows1252}, {"IBM850", charmap.CodePage850},
	} {
		text := "\r\n<a>\r\n<b>é\r\nü</b></a>"
		if tc.declared != "" {
			text = "<?xml version='1.1' encoding='" + tc.declared + "'?>" + text
		}
		encoded, err := tc.enc.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		root, err := parse(t, encoded)
		if err != nil || root.Text != "\né\nü" || root.Children[0].At.Line != 3 {
			t.Errorf("%v declared as %q: got %+v, %v", tc.enc, tc.declared, root, err)
		}
	}
}

func TestText(t *testing.T) {
	for _, tc := range []struct {
		want, text string
		others     []string
	}{
		{"a<&amp;>b&Acd", `<a>a<![CDATA[<&amp;>]]><!-- c -->b&amp;&#x41;<b>c</b>d</a>`, nil},
		{"x<y", `<!DOCTYPE a [<!ENTITY a "x&#38;#60;&b;"><!-- it's --><!ENTITY b 'y'><!ENTITY b "z"><!ELEMENT a ANY>]><a>&a;</a>`, nil},
		{"é", `<!DOCTYPE a [<!ENTITY e SYSTEM "e%20f.txt">]><a>&e;</a>`, []string{"e f.txt", "<?xml encoding='latin1'?>\xe9"}},
		{"v", `<!DOCTYPE a [<!ENTITY % p SYSTEM "s/p.ent">%p;]><a>&v;</a>`, []string{"s/p.ent", `<!ENTITY v SYSTEM "v.txt">`, "s/v.txt", "v"}},
		{"1 2", `<!DOCTYPE a PUBLIC "-//x" "a.dtd" [<!ENTITY x "1">]><a>&x; &y;</a>`, []string{"a.dtd", `<!ENTITY x "0"><!ENTITY % p "2"><!ENTITY y "%p;">`}},
		{"", `<!DOCTYPE a [<!ENTITY unused SYSTEM "absent">]><a/>`, nil},
	} {
		if root, err := parse(t, tc.text, tc.others...); err != nil || root.Text != tc.want {
			t.Errorf("%s: got %+v, %v; want %q", tc.text, root, err, tc.want)
		}
	}
}

func TestMarkupInEntitiesKeepsItsPosition(t *testing.T) {
	root, err := parse(t, `<!DOCTYPE a [<!ENTITY e SYSTEM "e.xml"><!ENTITY v "1">]><a>&e;</a>`, "e.xml", "<b/>\n<x:c x:k = '&v;\n&#10;>'/>")
	if err != nil {
		t.Fatal(err)
	}
	if c := root.Children[1]; c.Name != "c" || c.At != (Position{"e.xml", 2}) || c.Attributes["k"] != "1 \n>" {
		t.Errorf("got %+v", c)
	}
}

func TestErrors(t *testing.T) {
	multiplying := `<!ENTITY e0 "">`
	for i := range 30 {
		multiplying += fmt.Sprintf(`<!ENTITY e%d "&e%d;&e%[2]d;">`, i+1, i)
	}
	for text, want := range map[string]string{
		"<!-- only -->":                   "doc.xml:1: the file holds no XML element",
		"<a>\n<b>\n</a>":                  "doc.xml:3: malformed XML",
		"<a>\n<b/>":                       "doc.xml:2: malformed XML",
		"<a>\nx & y</a>":                  "doc.xml:2: malformed XML",
		"<a>&nbsp;</a>":                   "&nbsp;",
		"<a/>\n<b/>":                      "doc.xml:2: <b> comes after the end of <a>",
		"<a/>\n\njunk":                    "doc.xml:3: text outside",
		"<a b='1' b='2'/>":                "given twice",
		"<a><!- c -></a>":                 "malformed XML",
		"<?xml encoding='runes'?><a/>":    `unknown encoding "runes"`,
		"<!DOCTYPE a [\n<!ENTITY x>]><a>": "doc.xml:2: cannot read the DTD",
		strings.Repeat("<a>", 2000):       "nest more than",

		`<!DOCTYPE a SYSTEM "no.dtd"><a/>`:                                 "no.dtd: no such file",
		`<!DOCTYPE a [<!ENTITY x "&y;"><!ENTITY y "&x;">]><a>&x;</a>`:      "refers to itself",
		`<!DOCTYPE a [<!ENTITY x "<b>">]><a>&x;</a>`:                       "malformed XML",
		`<!DOCTYPE a [<!ENTITY x SYSTEM "http://127.0.0.1/x">]><a>&x;</a>`: "not a local file",
		`<!DOCTYPE a [` + multiplying + `]><a b="&e30;"/>`:                 "more than 32 MiB",
	} {
		if _, err := parse(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`<?xml version="1.0"?><!DOCTYPE a [<!ENTITY % p "<!ENTITY x '<b/>'>">%p;]><a k="&#65;">&x;<![CDATA[]]></a>`)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "SYSTEM") || strings.Contains(text, "PUBLIC") {
			return // It would read files that are not the test's.
		}
		if root, err := parse(t, text); (root == nil) == (err == nil) || err != nil && !strings.HasPrefix(err.Error(), "doc.xml:") {
			t.Errorf("got %v, %v", root, err)
		}
	})
}
