package config

import (
	"regexp"
	"slices"
	"strings"
)

// description is a line of docs/configuration.md. Tests hold it to what the code reads.
type description struct {
	key  string // A part in <angle brackets> is the site's to choose, and one in [square brackets] may be left out.
	form form
	text string
	// fallback is the default of a key that is in neither table of defaults, as it would be written in a file.
	fallback string
}

// form is the kind of value that a key takes.
type form string

const (
	aBoolean  form = "boolean"
	aGuard    form = "guard"
	aNumber   form = "number"
	aSize     form = "size"
	aTimeInS  form = "time (s)"
	aTimeInMS form = "time (ms)"
	aText     form = "text"
	aList     form = "list"
	aPath     form = "path"
	aSocket   form = "host:port"
	aClass    form = "class"
)

var placeholder = regexp.MustCompile(`<\w+>`)

func (d description) matches(key string) bool {
	stem := strings.IndexAny(d.key, "<[")
	if stem < 0 || !strings.HasPrefix(key, d.key[:stem]) {
		return key == d.key
	}
	pattern := strings.NewReplacer(".", `\.`, "[", "(", "]", ")?").Replace(d.key)
	return regexp.MustCompile("^" + placeholder.ReplaceAllString(pattern, ".+") + "$").MatchString(key)
}

func isDescribed(key string) bool {
	return slices.ContainsFunc(topics, func(t topic) bool {
		return slices.ContainsFunc(t.keys, func(d description) bool { return d.matches(key) })
	})
}

// topic is a table of the page.
type topic struct {
	title string
	page  string // In docs, that explains the topic. May be empty.
	keys  []description
}
