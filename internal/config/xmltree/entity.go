package xmltree

import (
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// entity is a piece of text that a DTD names.
type entity struct {
	text      string
	systemID  string // If set, the file that holds the text.
	at        Position
	expanding bool
}

// textParser takes an entity's text, and where that begins.
type textParser func(text string, at Position) error

var (
	reference    = regexp.MustCompile(`&([^&;\s]+);`)
	predefined   = map[string]string{"lt": "<", "gt": ">", "amp": "&", "apos": "'", "quot": `"`}
	inDefinition = regexp.MustCompile(`&#[0-9]+;|&#x[0-9a-fA-F]+;|%[^%;\s]+;`)
)

// expand writes raw to out with its character references resolved, and hands the text of
// each entity that it refers to to parse.
func (d *document) expand(out *strings.Builder, raw string, at Position, parse textParser) error {
	for {
		span := reference.FindStringIndex(raw)
		if span == nil {
			out.WriteString(raw)
			return nil
		}
		before, name := raw[:span[0]], raw[span[0]+1:span[1]-1]
		out.WriteString(before)
		raw, at = raw[span[1]:], at.after(before)
		if char, ok := character(name); ok {
			out.WriteString(char)
		} else if err := d.expandEntity(name, at, parse); err != nil {
			return err
		}
	}
}

// character resolves a name such as amp, #10 or #xA.
func character(name string) (string, bool) {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		char, ok := predefined[name]
		return char, ok
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseInt(digits, base, 32)
	return string(rune(code)), err == nil
}

func (d *document) expandEntity(name string, at Position, parse textParser) error {
	e := d.entities[name]
	if e == nil {
		return fmt.Errorf("%v: entity %s is not declared", at, name)
	}
	if e.expanding {
		return fmt.Errorf("%v: entity %s refers to itself", at, name)
	}
	e.expanding = true
	defer func() { e.expanding = false }()
	text, start, err := d.textOf(e)
	if err != nil {
		return fmt.Errorf("%v: entity %s: %w", at, name, err)
	}
	return parse(text, start)
}

func (d *document) textOf(e *entity) (string, Position, error) {
	if e.systemID == "" {
		return e.text, e.at, d.parser.charge(len(e.text))
	}
	path, err := LocalPath(e.systemID)
	if err != nil {
		return "", Position{}, err
	}
	if unescaped, err := url.PathUnescape(path); err == nil && path == e.systemID {
		path = unescaped // A system id is a URI even without a scheme.
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(e.at.File), path)
	}
	text, err := d.parser.read(path)
	return text, Position{path, 1}, err
}

const (
	literal    = `(?:"[^"]*"|'[^']*')`
	externalID = `(?:SYSTEM|PUBLIC\s+` + literal + `)\s+(` + literal + `)`
)

var (
	doctype      = regexp.MustCompile(`(?s)^(<!DOCTYPE\s+[^\s\[>]+(?:\s+` + externalID + `)?\s*)(?:\[(.*)\]\s*)?>$`)
	entityDecl   = regexp.MustCompile(`^<!ENTITY\s+(?:(%)\s+)?(\S+)\s+(?:(` + literal + `)|` + externalID + `(?:\s+NDATA\s+[^\s>]+)?)\s*>`)
	parameterRef = regexp.MustCompile(`^%[^%;\s]+;`)
	ignoredDecl  = regexp.MustCompile(`(?s)^(?:\s+|<!--.*?-->|<\?.*?\?>|<!(?:ELEMENT|ATTLIST|NOTATION)\s(?:[^"'>]|` + literal + `)*>)`)
)

// parseDoctype learns the entities of a <!DOCTYPE>: its own, then those of the file it names.
func (d *document) parseDoctype(raw string, at Position) error {
	match := doctype.FindStringSubmatch(raw)
	if match == nil {
		return fmt.Errorf("%v: malformed XML: %.20q is neither a comment nor a DOCTYPE", at, raw)
	}
	head, systemID, subset := match[1], match[2], match[3]
	if err := d.parseDeclarations(subset, at.after(head)); err != nil || systemID == "" {
		return err
	}
	text, start, err := d.textOf(&entity{systemID: unquote(systemID), at: at})
	if err != nil {
		return fmt.Errorf("%v: DOCTYPE: %w", at, err)
	}
	return d.parseDeclarations(text, start)
}

func (d *document) parseDeclarations(text string, at Position) error {
	for text != "" {
		var err error
		taken := ignoredDecl.FindString(text)
		if match := entityDecl.FindStringSubmatch(text); match != nil {
			taken, err = match[0], d.declare(match[1]+match[2], match[3], match[4], at)
		} else if ref := parameterRef.FindString(text); ref != "" {
			taken, err = ref, d.expandEntity(strings.TrimSuffix(ref, ";"), at, d.parseDeclarations)
		} else if taken == "" {
			err = fmt.Errorf("%v: cannot read the DTD at %.20q", at, text)
		}
		if err != nil {
			return err
		}
		text, at = text[len(taken):], at.after(taken)
	}
	return nil
}

// declare takes one of value and systemID, in quotes. The first declaration of a name holds.
func (d *document) declare(name, value, systemID string, at Position) (err error) {
	if d.entities[name] != nil {
		return nil
	}
	e := &entity{at: at}
	if systemID != "" {
		e.systemID = unquote(systemID)
	} else {
		// Characters and parameter entities resolve now; other entities when this one is used.
		e.text = inDefinition.ReplaceAllStringFunc(unquote(value), func(ref string) string {
			inner := strings.Trim(ref, "&;")
			text, ok := character(inner)
			if !ok && err == nil {
				err = d.expandEntity(inner, at, func(replacement string, _ Position) error {
					text = replacement
					return nil
				})
			}
			return text
		})
	}
	d.entities[name], d.declared[name] = e, ""
	return err
}
