package kerberos

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ringnode/internal/smallfile"
)

// maxIncludeDepth ends a cycle of includes.
const maxIncludeDepth = 16

// includable are the names that includedir reads.
var includable = regexp.MustCompile(`^([\w-]+|[^.].*\.conf)$`)

// profile holds the relations of krb5.conf, in the order read.
type profile []relation

type relation struct {
	path          []string // The section, any subsections, and the tag.
	value, origin string
}

func (r relation) String() string {
	return fmt.Sprintf("%s: %s = %s", r.origin, r.path[len(r.path)-1], r.value)
}

// under returns the relations whose path begins so.
func (p profile) under(path ...string) profile {
	return slices.DeleteFunc(slices.Clone(p), func(r relation) bool {
		return len(r.path) < len(path) || !slices.Equal(r.path[:len(path)], path)
	})
}

func (p *profile) read(file string, depth int) error {
	if depth > maxIncludeDepth {
		return fmt.Errorf("%s: includes form a cycle", file)
	}
	text, err := smallfile.Read(file)
	if err != nil {
		return err
	}
	var (
		path    []string
		lastTag string // Its subsection's brace may stand on the next line.
	)
	for i, line := range strings.Split(strings.TrimPrefix(string(text), "\ufeff"), "\n") {
		origin := fmt.Sprintf("%s:%d", file, i+1)
		line = strings.TrimSpace(line)
		words := strings.Fields(line)
		tag, value, isRelation := strings.Cut(line, "=")
		tag, value = strings.TrimRight(tag, "* \t"), strings.TrimSpace(value)
		switch {
		case line == "" || line[0] == '#' || line[0] == ';':
		case len(words) > 1 && (words[0] == "include" || words[0] == "includedir"):
			err = p.include(strings.TrimSpace(line[len(words[0]):]), words[0] == "includedir", depth+1)
		case line[0] == '[':
			section, _, _ := strings.Cut(line[1:], "]")
			path = []string{strings.ToLower(strings.TrimSpace(section))}
		case path == nil: // Text before the first section is a comment.
		case line[0] == '}' && len(path) > 1:
			path = path[:len(path)-1]
		case line == "{":
			path = append(path, lastTag)
		case !isRelation:
			err = errors.New("want tag = value")
		case value == "":
			lastTag = tag
		case value[0] == '{':
			if !strings.HasSuffix(value, "}") {
				path = append(path, tag)
			}
		default:
			*p = append(*p, relation{append(slices.Clone(path), tag), strings.Trim(value, `"`), origin})
		}
		if err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
	}
	return nil
}

func (p *profile) include(path string, isDir bool, depth int) error {
	if !isDir {
		return p.read(path, depth)
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if err == nil && !entry.IsDir() && includable.MatchString(entry.Name()) {
			err = p.read(filepath.Join(path, entry.Name()), depth)
		}
	}
	return err
}
