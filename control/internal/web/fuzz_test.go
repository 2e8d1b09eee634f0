package web

import (
	"strings"
	"testing"
)

// A pattern without wildcards selects only the bean of that name.
func FuzzBeanPattern(f *testing.F) {
	const name = beanPrefix + "DataNodeVolume-/data/[1]"
	f.Add(name)
	f.Add(`Had*:name=Data?ode\,*`)
	f.Fuzz(func(t *testing.T, text string) {
		p, err := parsePattern(text)
		if matches := err == nil && p.matches(name); text == name && !matches || matches && text != "" && !strings.ContainsAny(text, "*?") && len(text) != len(name) {
			t.Errorf("it matches: %t, %v", matches, err)
		}
	})
}
