package web

import (
	"fmt"
	"path"
	"strings"
)

// pattern selects beans as a JMX object name does: "domain:key=value,...". The domain and
// the values may hold * and ?, and a * among the keys allows keys that are not named.
type pattern struct {
	domain    string
	values    map[string]string
	otherKeys bool
}

func parsePattern(text string) (pattern, error) {
	if text == "" {
		text = "*:*"
	}
	domain, properties, ok := strings.Cut(text, ":")
	if !ok {
		return pattern{}, fmt.Errorf("%q is not a bean's name: want DOMAIN:KEY=VALUE,... such as Hadoop:service=DataNode,*", text)
	}
	p := pattern{domain: domain, values: make(map[string]string)}
	for property := range strings.SplitSeq(properties, ",") {
		key, value, ok := strings.Cut(property, "=")
		_, repeated := p.values[key]
		switch {
		case property == "*":
			p.otherKeys = true
		case !ok || key == "" || strings.ContainsAny(key, "*?:"):
			return pattern{}, fmt.Errorf("%q in %q is neither KEY=VALUE nor *", property, text)
		case repeated:
			return pattern{}, fmt.Errorf("%q has the key %q twice", text, key)
		default:
			p.values[key] = value
		}
	}
	return p, nil
}

func (p pattern) matches(objectName string) bool {
	domain, properties, _ := strings.Cut(objectName, ":")
	matched := 0
	for property := range strings.SplitSeq(properties, ",") {
		key, value, _ := strings.Cut(property, "=")
		if want, named := p.values[key]; named && fits(want, value) {
			matched++
		} else if !p.otherKeys {
			return false
		}
	}
	return matched == len(p.values) && fits(p.domain, domain)
}

// path.Match's wildcards stop at a slash, which a volume's name has, so a byte that no name has stands in for it.
const slash = "\x00"

// literals takes away the meanings that path.Match gives to characters other than * and ?.
var literals = strings.NewReplacer(`\`, `\\`, `[`, `\[`, "/", slash)

func fits(wildcards, name string) bool {
	ok, err := path.Match(literals.Replace(wildcards), strings.ReplaceAll(name, "/", slash))
	return ok && err == nil
}
