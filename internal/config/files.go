package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode"

	"ringnode/internal/config/xmltree"
)

// fileLoader turns the elements of configuration files into properties.
type fileLoader struct {
	props  *properties
	parser *xmltree.Parser

	includeBase string   // Where Java looks for an include that is not in the configuration directory.
	chain       []string // The files being read, outermost first.
	inFallback  bool     // Within a fallback, Java lets an include be missing.
}

func (l *fileLoader) load(path, includeBase string) {
	l.includeBase = includeBase
	l.read(path)
}

func (l *fileLoader) read(path string) {
	root, err := l.parser.Parse(path)
	if err != nil {
		l.props.found.fail("%w", err)
		return
	}
	inner := *l
	inner.chain, inner.inFallback = append(slices.Clip(l.chain), path), false
	inner.visit(root)
}

// visit finds properties and includes at any depth, under any name space, as Hadoop does.
func (l *fileLoader) visit(e *xmltree.Element) {
	switch e.Name {
	case "include":
		l.include(e)
		return
	case "property":
		l.property(e)
		return
	case "name":
		l.props.found.warn("%v: %s is ignored: it stands in no <property>", e.At, trim(e.Text))
	}
	for _, child := range e.Children {
		l.visit(child)
	}
}

func (l *fileLoader) property(e *xmltree.Element) {
	found := l.props.found
	s := setting{key: e.Attributes["name"], origin: e.At.String(), final: e.Attributes["final"] == "true"}
	s.text, s.hasText = e.Attributes["value"]
	stranger := "" // An element that may be a misspelt <value>.
	for _, child := range e.Children {
		switch text := child.Text; child.Name {
		case "name":
			if s.key != "" && text != "" && trim(text) != s.key {
				found.warn("%v: %s is ignored: its <property> has a second <name>", e.At, s.key)
			}
			if text != "" {
				s.key = trim(text)
			}
		case "value":
			if text != "" { // An empty element clears nothing.
				s.text, s.hasText, s.origin = text, true, child.At.String()
			}
		case "final":
			if s.final = text == "true"; !s.final && strings.EqualFold(trim(text), "true") {
				found.warn("%v: <final> holds %q, and only exactly \"true\" makes a key final", child.At, text)
			}
		case "property":
			found.warn("%v: %s is ignored: its <property> holds another", e.At, s.key)
			s = setting{}
			l.visit(child)
		case "description", "source", "tag":
		default:
			stranger = child.Name
			l.visit(child)
		}
	}
	switch {
	case s.key == "" && s.hasText:
		found.warn("%v: a <property> without a <name> is ignored", e.At)
	case s.key == "":
	case !s.hasText && !s.final && stranger != "":
		found.warn("%v: %s is ignored: it has <%s>, but no <value>", e.At, s.key, stranger)
	default:
		if strings.ContainsFunc(s.key, isInvisible) {
			found.warn("%v: the name %+q holds an invisible character, and so is another key", e.At, s.key)
		}
		l.props.set(s)
	}
}

// isInvisible matches what text pasted from a web page brings along.
func isInvisible(r rune) bool { return r > unicode.MaxASCII && !unicode.IsPrint(r) }

func (l *fileLoader) include(e *xmltree.Element) {
	found := l.props.found
	href := e.Attributes["href"]
	if href == "" {
		found.warn("%v: an include without href is ignored", e.At)
		return
	}
	path, err := xmltree.LocalPath(href)
	if err != nil { // Not even a fallback will do: Java might have read it.
		found.fail("%v: include: %w", e.At, err)
		return
	}
	fallback := slices.IndexFunc(e.Children, func(child *xmltree.Element) bool { return child.Name == "fallback" })
	candidates := []string{path}
	if !filepath.IsAbs(path) {
		candidates = []string{filepath.Join(l.props.dir, path), filepath.Join(l.includeBase, path)}
		if fallback < 0 { // The standard's place. Java does not look there, and takes a fallback.
			candidates = append(candidates, filepath.Join(filepath.Dir(e.At.File), path))
		}
	}
	switch first := slices.IndexFunc(candidates, mayExist); {
	case first < 0 && fallback < 0 && l.inFallback:
		found.warn("%v: included file %s does not exist", e.At, candidates[0])
	case first < 0 && fallback < 0:
		found.fail("%v: included file %s does not exist, and the include has no fallback", e.At, candidates[0])
	case first < 0:
		l.visitInFallback(e.Children[fallback])
	case slices.ContainsFunc(l.chain, func(open string) bool { return sameFile(open, candidates[first]) }):
		found.fail("%v: includes form a cycle: %s -> %s", e.At, strings.Join(l.chain, " -> "), candidates[first])
	default:
		l.read(candidates[first])
		if fallback >= 0 {
			l.unneededFallback(e.Children[fallback])
		}
	}
}

func (l *fileLoader) visitInFallback(e *xmltree.Element) {
	inner := *l
	inner.inFallback = true
	inner.visit(e)
}

// unneededFallback skips a fallback's properties but, as Java does, not its includes.
func (l *fileLoader) unneededFallback(fallback *xmltree.Element) {
	for _, child := range fallback.Children {
		if child.Name == "include" {
			l.props.found.warn("%v: as in Hadoop, this include is read although its fallback is not needed", child.At)
			l.visitInFallback(child)
		}
	}
}

// mayExist is true also of a file that we may not look at, so that reading it says why.
func mayExist(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
