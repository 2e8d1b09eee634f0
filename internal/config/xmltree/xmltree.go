// Package xmltree reads an XML file into a tree whose elements know where they came from.
//
// It adds to encoding/xml what Java's parser gives Hadoop: any character encoding, and
// the entities of a DTD, which may hold markup and may lie in other local files.
package xmltree

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// maxDepth bounds the nesting of elements, and so the recursion of whoever walks them.
const maxDepth = 1000

// Position is a place in a file.
type Position struct {
	File string
	Line int
}

func (p Position) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// after gives the position at the end of text, which begins at p.
func (p Position) after(text string) Position {
	return Position{p.File, p.Line + strings.Count(text, "\n")}
}

// Element is an XML element. Names have no namespace prefix.
type Element struct {
	Name       string
	Attributes map[string]string
	Children   []*Element
	Text       string // All character data inside, the children's too.
	At         Position

	depth     int
	textStart int // In document.text.
}

// Parser reads files, under one limit on their total size. The zero value is ready.
type Parser struct{ spent int }

// Parse gives the root element of a file. An error begins with a file's name and, if
// the file could be read, a line.
func (p *Parser) Parse(path string) (*Element, error) {
	text, err := p.read(path)
	if err != nil {
		return nil, err
	}
	d := document{parser: p, entities: map[string]*entity{}, declared: map[string]string{}}
	var top Element
	if err := d.parseContent(&top, text, Position{path, 1}); err != nil {
		return nil, err
	}
	switch len(top.Children) {
	case 0:
		return nil, fmt.Errorf("%s:1: the file holds no XML element", path)
	case 1:
		return top.Children[0], nil
	default:
		return nil, fmt.Errorf("%v: <%s> comes after the end of <%s>", top.Children[1].At, top.Children[1].Name, top.Children[0].Name)
	}
}

// document is the state of one file's parse.
type document struct {
	parser   *Parser
	text     strings.Builder    // All character data so far.
	entities map[string]*entity // Parameter entities have "%" before their name.
	declared map[string]string  // Their names, so that the decoder lets references pass.
}

// parseContent adds text, a whole file or an entity's replacement, to parent. The decoder
// finds and checks the tokens; their text is taken raw, to expand the references in it.
func (d *document) parseContent(parent *Element, text string, start Position) error {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Entity = d.declared
	here := func() Position {
		line, _ := decoder.InputPos()
		return Position{start.File, start.Line + line - 1}
	}
	for open := []*Element{parent}; ; {
		at, offset, current := here(), decoder.InputOffset(), open[len(open)-1]
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return fmt.Errorf("%v: malformed XML: %s", here(), syntax.Msg)
		}
		if err != nil {
			return fmt.Errorf("%v: malformed XML: %w", here(), err)
		}
		raw := text[offset:decoder.InputOffset()]
		switch token := token.(type) {
		case xml.StartElement:
			child := &Element{Name: token.Name.Local, At: at, depth: current.depth + 1, textStart: d.text.Len()}
			current.Children, open = append(current.Children, child), append(open, child)
			err = d.parseStartTag(child, raw)
		case xml.EndElement:
			current.Text, open = d.text.String()[current.textStart:], open[:len(open)-1]
		case xml.CharData:
			err = d.parseText(current, raw, at)
		case xml.Directive:
			if current.depth > 0 {
				return fmt.Errorf("%v: malformed XML: <! begins neither a comment nor CDATA", at)
			}
			err = d.parseDoctype(raw, at)
		}
		if err != nil {
			return err
		}
	}
}

var attribute = regexp.MustCompile(`\s(?:[^\s=:]+:)?([^\s=]+)\s*=\s*("[^"]*"|'[^']*')`)

func (d *document) parseStartTag(e *Element, raw string) error {
	if e.depth > maxDepth {
		return fmt.Errorf("%v: elements nest more than %d deep", e.At, maxDepth)
	}
	e.Attributes = map[string]string{}
	for _, match := range attribute.FindAllStringSubmatch(raw, -1) {
		var value strings.Builder
		if err := d.expandAttribute(&value, unquote(match[2]), e.At); err != nil {
			return err
		}
		if _, repeated := e.Attributes[match[1]]; repeated {
			return fmt.Errorf("%v: malformed XML: attribute %s is given twice", e.At, match[1])
		}
		e.Attributes[match[1]] = value.String()
	}
	return nil
}

var attributeBlanks = strings.NewReplacer("\n", " ", "\t", " ")

func (d *document) expandAttribute(value *strings.Builder, raw string, at Position) error {
	return d.expand(value, attributeBlanks.Replace(raw), at, func(text string, at Position) error {
		return d.expandAttribute(value, text, at)
	})
}

func (d *document) parseText(e *Element, raw string, at Position) error {
	if e.depth == 0 {
		if stray := strings.TrimLeft(raw, " \t\n"); stray != "" {
			return fmt.Errorf("%v: text outside the root element: %.20q", at.after(raw[:len(raw)-len(stray)]), stray)
		}
		return nil
	}
	if cdata, ok := strings.CutPrefix(raw, "<![CDATA["); ok {
		d.text.WriteString(strings.TrimSuffix(cdata, "]]>"))
		return nil
	}
	return d.expand(&d.text, raw, at, func(text string, at Position) error { return d.parseContent(e, text, at) })
}

func unquote(literal string) string { return literal[1 : len(literal)-1] }
