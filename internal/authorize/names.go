// Package authorize says who a caller is on this host, and what it may do: Hadoop's
// auth_to_local rules, groups, proxy users and service ACLs.
package authorize

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"ringnode/internal/kerberos"
)

// Names turns principals into the short names that ACLs and groups go by.
type Names struct {
	Rules        []Rule
	DefaultRealm string
	// MIT lets a result hold / and @, and leaves a principal as it is if no rule applies.
	MIT bool
}

// Rule is DEFAULT, or RULE:[components:format](filter)s/from/to/g/L.
type Rule struct {
	text       string
	components int
	format     string
	filter     *regexp.Regexp
	from       *regexp.Regexp
	to         string // A template for [regexp.Regexp.Expand].
	everywhere bool
	lowerCase  bool
}

var (
	ruleSyntax = regexp.MustCompile(`^(?:DEFAULT|RULE:\[(?P<count>\d+):(?P<format>[^\]]*)\]` +
		`(?P<filter>\([^)]*\))?(?P<edit>s/(?P<from>[^/]*)/(?P<to>[^/]*)/(?P<everywhere>g)?)?)/?(?P<lower>L)?`)
	componentReference = regexp.MustCompile(`\$\d*`)
	replacementToken   = regexp.MustCompile(`\\.|\$\d|\$\{\w+\}|[$\\]`)
)

// FirstComponent is Hadoop's rules where there is no Kerberos: "ann" for ann/host@REALM.
var FirstComponent = []Rule{
	{text: "RULE:[1:$1]", components: 1, format: "$1"},
	{text: "RULE:[2:$1]", components: 2, format: "$1"},
}

// ParseRules reads hadoop.security.auth_to_local.
func ParseRules(text string) (rules []Rule, _ error) {
	for text = strings.TrimSpace(text); text != ""; {
		parts := ruleSyntax.FindStringSubmatch(text)
		if parts == nil {
			line, _, _ := strings.Cut(text, "\n")
			return nil, fmt.Errorf("at %q: want DEFAULT, or RULE:[n:format](filter)s/from/to/", line)
		}
		rule, err := newRule(parts[0], func(name string) string { return parts[ruleSyntax.SubexpIndex(name)] })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", parts[0], err)
		}
		rules, text = append(rules, rule), strings.TrimSpace(text[len(parts[0]):])
	}
	return rules, nil
}

func newRule(text string, part func(name string) string) (r Rule, err error) {
	r.text = text
	if r.isDefault() {
		return r, nil
	}
	r.format, r.everywhere, r.lowerCase = part("format"), part("everywhere") != "", part("lower") != ""
	if r.components, err = strconv.Atoi(part("count")); err != nil {
		return r, err
	}
	if filter := part("filter"); filter != "" {
		if r.filter, err = regexp.Compile("^" + filter + "$"); err != nil {
			return r, err
		}
	}
	if part("edit") == "" {
		return r, nil
	}
	if r.from, err = regexp.Compile(part("from")); err != nil {
		return r, err
	}
	r.to, err = template(part("to"), r.from)
	return r, err
}

func (r *Rule) isDefault() bool { return strings.HasPrefix(r.text, "DEFAULT") }

// template rewrites one of Java's replacements for Go, where $1x would name a group "1x".
func template(replacement string, from *regexp.Regexp) (string, error) {
	var err error
	rewritten := replacementToken.ReplaceAllStringFunc(replacement, func(token string) string {
		group := strings.Trim(token[1:], "{}")
		switch number, notNumber := strconv.Atoi(group); {
		case len(token) > 1 && token[0] == '\\':
			return strings.ReplaceAll(token[1:], "$", "$$")
		case notNumber == nil && number <= from.NumSubexp(), group != "" && from.SubexpIndex(group) > 0:
			return "${" + group + "}"
		}
		err = fmt.Errorf("%s in the replacement names no group", token)
		return ""
	})
	return rewritten, err
}

// Short applies the first rule that fits.
func (n *Names) Short(name string) (string, error) {
	p, err := kerberos.ParsePrincipal(name)
	switch {
	case err != nil && strings.Contains(name, "@"):
		return "", err
	case err != nil, p.Host == "" && p.Realm == "":
		return name, nil
	}
	parts := []string{p.Realm, p.Name}
	if p.Host != "" {
		parts = append(parts, p.Host)
	}
	for _, rule := range n.Rules {
		short, applies, err := rule.apply(parts, n.DefaultRealm)
		switch {
		case err != nil:
			return "", fmt.Errorf("auth_to_local rule %s: %w", rule.text, err)
		case !applies:
		case short == "" || !n.MIT && strings.ContainsAny(short, "/@"):
			return "", fmt.Errorf("auth_to_local rule %s makes %q of %s, which is no user's name", rule.text, short, name)
		default:
			return short, nil
		}
	}
	if n.MIT {
		return name, nil
	}
	return "", errors.New("no auth_to_local rule applies to " + name)
}

// apply takes the realm, followed by the components.
func (r *Rule) apply(parts []string, defaultRealm string) (short string, applies bool, err error) {
	if r.isDefault() {
		return parts[1], parts[0] == defaultRealm && defaultRealm != "", nil
	}
	if len(parts)-1 != r.components {
		return "", false, nil
	}
	short = componentReference.ReplaceAllStringFunc(r.format, func(reference string) string {
		if i, bad := strconv.Atoi(reference[1:]); bad == nil && i < len(parts) {
			return parts[i]
		}
		err = fmt.Errorf("there is no component %s", reference)
		return ""
	})
	if err != nil || r.filter != nil && !r.filter.MatchString(short) {
		return "", false, err
	}
	if r.everywhere {
		short = r.from.ReplaceAllString(short, r.to)
	} else if r.from != nil {
		if at := r.from.FindStringSubmatchIndex(short); at != nil {
			short = short[:at[0]] + string(r.from.ExpandString(nil, r.to, short, at)) + short[at[1]:]
		}
	}
	if r.lowerCase {
		short = strings.ToLower(short)
	}
	return short, true, nil
}
