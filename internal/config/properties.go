package config

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

// setting is a key with its text, and where that was written.
type setting struct {
	key     string // As written, which may be an old name.
	text    string
	origin  string
	hasText bool // A final key can have none, and then stays unset.
	final   bool
}

const (
	originDefault     = "Hadoop's default"
	originCommandLine = "command line"
)

func (s setting) String() string {
	if strings.Contains(strings.ToLower(s.key), "password") {
		return s.origin + ": " + s.key
	}
	return fmt.Sprintf("%s: %s = %q", s.origin, s.key, credentialsInURL.ReplaceAllString(s.text, "://***@"))
}

var credentialsInURL = regexp.MustCompile(`://[^/@\s]*:[^/\s]*@`)

// properties is the flat map of keys that all sources add up to.
type properties struct {
	dir      string
	settings map[string]setting // By current name.
	system   map[string]string
	found    *findings
}

func currentName(key string) string { return cmp.Or(oldNames[key], key) }

// set applies one property of a file.
func (p *properties) set(s setting) {
	key := currentName(s.key)
	switch old := p.settings[key]; {
	case old.final:
		if s.hasText && s.text != old.text && s.origin != originDefault {
			p.found.warn("%s: %s is ignored: the key was made final before (%s)", s.origin, s.key, old.origin)
		}
	case s.hasText:
		p.settings[key] = s
	case s.final:
		old.final, old.origin = true, cmp.Or(old.origin, s.origin)
		p.settings[key] = old
	}
}

// setDefaults applies defaults as Hadoop does: as one more file, over those before it.
func (p *properties) setDefaults(defaults map[string]string) {
	for _, key := range slices.Sorted(maps.Keys(defaults)) {
		if old := p.settings[key]; old.hasText && !old.final && trim(old.text) != defaults[key] {
			p.found.warn("%v: ignored, as by Hadoop, whose HDFS defaults replace core-site.xml; move it to hdfs-site.xml", old)
		}
		p.set(setting{key: key, text: defaults[key], origin: originDefault, hasText: true})
	}
}

func (p *properties) override(o Override) {
	key := trim(o.Key)
	p.settings[currentName(key)] = setting{key: key, text: o.Value, origin: originCommandLine, hasText: true}
}

// keys lists the keys that have a text, in order.
func (p *properties) keys() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p.settings)), func(key string) bool { return !p.settings[key].hasText })
}

// maxSubstitutions is Hadoop's limit on the variables in one value. It ends cycles.
const maxSubstitutions = 20

var variable = regexp.MustCompile(`\$\{[^}$ ]+\}`)

// expand replaces variables from left to right, innermost first, and stops at the first
// that is not defined. A variable that holds itself leaves the whole text as it was.
func (p *properties) expand(text string) (string, error) {
	expanded := text
	for step := 0; ; step++ {
		span := variable.FindStringIndex(expanded)
		if span == nil {
			return expanded, nil
		}
		if step == maxSubstitutions {
			return "", fmt.Errorf("its variables form a cycle, or need more than %d substitutions", maxSubstitutions)
		}
		ref := expanded[span[0]:span[1]]
		value, ok := p.variable(ref[len("${") : len(ref)-len("}")])
		if !ok {
			return expanded, nil
		}
		if strings.Contains(value, ref) {
			return text, nil
		}
		expanded = expanded[:span[0]] + value + expanded[span[1]:]
	}
}

func (p *properties) variable(name string) (string, bool) {
	value, ok := p.system[name]
	if spec, isEnv := strings.CutPrefix(name, "env."); isEnv && spec != "" {
		value, ok = environmentVariable(spec)
	}
	if ok {
		return value, true
	}
	s := p.settings[currentName(name)]
	return s.text, s.hasText
}

// environmentVariable reads NAME, NAME-default or NAME:-default, as a shell would.
func environmentVariable(spec string) (string, bool) {
	name, fallback, hasFallback := strings.Cut(spec, "-")
	if !hasFallback {
		return os.LookupEnv(name)
	}
	name, evenIfEmpty := strings.CutSuffix(name, ":")
	if value, ok := os.LookupEnv(name); value != "" || ok && !evenIfEmpty {
		return value, true
	}
	return fallback, true
}

// trim drops what Java's String.trim drops.
func trim(s string) string { return strings.TrimFunc(s, func(r rune) bool { return r <= ' ' }) }
