package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// reader gives typed values of keys. It notes what is wrong and goes on with the default,
// so that one start reports every mistake.
type reader struct {
	props *properties
	found *findings
}

func newReader(props *properties) *reader { return &reader{props, &findings{read: map[string]bool{}}} }

// lookup gives a key's setting, expanded and trimmed.
func (r *reader) lookup(key string) (setting, bool) {
	r.found.read[key] = true
	s := r.props.settings[key]
	if !s.hasText {
		return s, false
	}
	text, err := r.props.expand(s.text)
	if err != nil {
		r.found.fail("%v: %w", s, err)
		return s, false
	}
	s.text = trim(text)
	if strings.ContainsRune(text, utf8.RuneError) {
		r.found.fail("%v: holds bytes that the file's encoding does not allow; save it as UTF-8, "+
			`or declare its encoding, as in <?xml version="1.0" encoding="ISO-8859-1"?>`, s)
		return s, false
	}
	return s, true
}

// reject notes a bad value.
func (r *reader) reject(s setting, cause error) {
	if ref := variable.FindString(s.text); ref != "" {
		cause = fmt.Errorf("%s has no value: %w", ref, cause)
	}
	r.found.fail("%v: %w", s, cause)
}

// warn notes something about a key's value.
func (r *reader) warn(key, format string, args ...any) {
	s, _ := r.lookup(key)
	r.found.warn("%v: %s", s, fmt.Sprintf(format, args...))
}

// parsed gives a key's value, or its default if that is bad.
func parsed[T any](r *reader, key string, parse func(string) (T, error)) T {
	if s, ok := r.lookup(key); ok {
		value, err := parse(s.text)
		if err == nil {
			return value
		}
		r.reject(s, err)
	}
	return defaultOf(key, parse)
}

// parsedOr is parsed, for a key whose default is given here. An empty value is no value.
func parsedOr[T any](r *reader, key string, fallback T, parse func(string) (T, error)) T {
	s, ok := r.lookup(key)
	if !ok || s.text == "" {
		return fallback
	}
	value, err := parse(s.text)
	if err != nil {
		r.reject(s, err)
		return fallback
	}
	return value
}

// defaultOf gives the zero value for a key without a default.
func defaultOf[T any](key string, parse func(string) (T, error)) T {
	value, _ := parse(cmp.Or(hdfsDefaults[key], baseDefaults[key]))
	return value
}

// within is for numbers that Java takes at any size, though only some make sense.
func within[T cmp.Ordered](r *reader, key string, value, low, high T) T {
	bounded := min(max(value, low), high)
	if bounded != value {
		r.warn(key, "out of range; using %v", bounded)
	}
	return bounded
}

func nonNegative[T ~int64](r *reader, key string, parse func(string) (T, error)) T {
	value := parsed(r, key, parse)
	return within(r, key, value, 0, max(value, 0))
}

// positive is for numbers where 0 would bring the node to a halt.
func positive[T ~int64](r *reader, key string, parse func(string) (T, error)) T {
	value := parsed(r, key, parse)
	if value <= 0 {
		value = defaultOf(key, parse)
		r.warn(key, "not above 0; using the default, %v", value)
	}
	return value
}

func (r *reader) count(key string) int             { return int(nonNegative(r, key, parseInt)) }
func (r *reader) positiveCount(key string) int     { return int(positive(r, key, parseInt)) }
func (r *reader) size(key string) int64            { return nonNegative(r, key, parseSize) }
func (r *reader) millis(key string) time.Duration  { return nonNegative(r, key, parseMillis) }
func (r *reader) seconds(key string) time.Duration { return nonNegative(r, key, parseSeconds) }

// flag reads a boolean as Java does: anything else is the default.
func (r *reader) flag(key string) bool {
	fallback := defaultOf(key, parseBool)
	s, ok := r.lookup(key)
	if !ok || s.text == "" {
		return fallback
	}
	value, err := parseBool(s.text)
	if err != nil {
		r.warn(key, "%v; using the default, %v", err, fallback)
		return fallback
	}
	return value
}

// text gives "" for a key that is not set.
func (r *reader) text(key string) string {
	s, ok := r.lookup(key)
	if !ok {
		return ""
	}
	if ref := variable.FindString(s.text); ref != "" {
		r.warn(key, "%s has no value, and stays as it is", ref)
	}
	return s.text
}

func (r *reader) list(key string) []string { return splitList(r.text(key)) }

// protection reads a switch that protects data. Java takes a mistyped value for off;
// here it is an error.
func (r *reader) protection(key string) bool {
	return r.isSet(key) && parsed(r, key, parseBool)
}

// choice reads one of some words, in any case. It gives "" if the key is unset or bad.
func (r *reader) choice(key string, words ...string) string {
	if !r.isSet(key) {
		return ""
	}
	return parsed(r, key, oneOf(words...))
}

// stockClass reads the name of one of Hadoop's own classes, in the given package. It gives "" if the key is not set.
func (r *reader) stockClass(key, pkg string, names ...string) string {
	return parsedOr(r, key, "", func(text string) (string, error) {
		if name, ok := strings.CutPrefix(text, pkg+"."); ok && slices.Contains(names, name) {
			return name, nil
		}
		return "", errors.New("ringnode runs no Java classes; want one of " + strings.Join(names, ", ") + ", in " + pkg)
	})
}

// path gives a key's text as an absolute path, or "".
func (r *reader) path(key string) string {
	return parsed(r, key, func(text string) (string, error) {
		if text == "" {
			return "", nil
		}
		return filepath.Abs(text)
	})
}
