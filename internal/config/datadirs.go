package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ringnode/internal/hdfs"
)

// KeyDataDir lists the volumes.
const KeyDataDir = "dfs.datanode.data.dir"

// dataDirs gives the volumes' directories and types, and how many entries named them.
func (r *reader) dataDirs() (volumes []Volume, listed int) {
	s, ok := r.lookup(KeyDataDir)
	if !ok {
		if !s.hasText { // Made final with no value, before it had a default.
			r.found.fail("%s: %s is final, and has no value", s.origin, KeyDataDir)
		}
		return nil, 0
	}
	entries := splitList(s.text)
	if len(entries) == 0 {
		r.reject(s, errors.New("want at least one directory"))
	}
	for _, entry := range entries {
		s.text = entry // Of a long list, show the entry at fault.
		warn := func(format string, args ...any) { r.found.warn("%v: %s", s, fmt.Sprintf(format, args...)) }
		v, err := parseDataDir(entry, warn)
		switch {
		case err != nil:
			r.reject(s, err)
		case slices.ContainsFunc(volumes, func(old Volume) bool { return old.Dir == v.Dir }):
			warn("ignored: %s is listed twice", v.Dir)
		default:
			volumes = append(volumes, v)
		}
	}
	return volumes, len(entries)
}

var (
	typedLocation = regexp.MustCompile(`^\[(\w*)\](.+)$`)
	uriScheme     = regexp.MustCompile(`^([^:/]*):`)
	percentEscape = regexp.MustCompile(`%[0-9a-fA-F]{2}`)
	runTogether   = regexp.MustCompile(`[\s;:](/|file:|\[)`)
)

// parseDataDir reads [TYPE]path or [TYPE]file:path. Whatever the operator meant, the
// replicas are in the directory that Java made of the entry, so that is the one to use.
func parseDataDir(entry string, warn func(format string, args ...any)) (v Volume, err error) {
	v.Type = hdfs.Disk
	location := entry
	if match := typedLocation.FindStringSubmatch(entry); match != nil {
		if location = trim(match[2]); match[1] != "" {
			if v.Type, err = hdfs.ParseStorageType(match[1]); err != nil {
				return v, err
			}
		}
	}
	if v.Type == hdfs.Provided {
		return v, errors.New("ringnode does not support PROVIDED storage")
	}
	path, host, err := splitLocation(location)
	if err != nil {
		return v, err
	}
	if v.Dir, err = filepath.Abs(path); err != nil {
		return v, err
	}
	// A variable that only Java could resolve, or a botched type, would start an empty
	// node in a new directory while the real one lies unused.
	if variable.MatchString(path) || strings.HasPrefix(path, "[") || strings.ContainsFunc(path, isInvisible) {
		if _, err := os.Stat(v.Dir); err != nil {
			return v, fmt.Errorf("will not create the directory %+q; want a path or file: URI, after an optional [TYPE]", v.Dir)
		}
	}
	switch {
	case host != "" && host != "localhost":
		warn("%q is read as a host name, so the directory is %s; a local URI begins with file:///", host, v.Dir)
	case !filepath.IsAbs(path):
		warn("a relative path, so the directory is %s", v.Dir)
	case percentEscape.MatchString(path):
		warn("Hadoop decodes no %% escapes here, so the directory is %s", v.Dir)
	case runTogether.MatchString(path):
		warn("read as one directory; only commas and line ends separate them")
	}
	return v, nil
}

// splitLocation takes a path or file: URI apart. As in Hadoop's Path, nothing is escaped.
func splitLocation(location string) (path, host string, err error) {
	path = location
	scheme := uriScheme.FindStringSubmatch(location)
	if scheme != nil {
		path = location[len(scheme[0]):]
		if !strings.EqualFold(scheme[1], "file") || !strings.HasPrefix(path, "/") {
			return "", "", errors.New("want a local path or a file:/// URI, after an optional [TYPE]")
		}
	}
	if rest, ok := strings.CutPrefix(path, "//"); ok {
		host, path, _ = strings.Cut(rest, "/")
		if path == "" {
			return "", "", errors.New("names no directory; a local URI begins with file:///")
		}
		path = "/" + path
	}
	return path, host, nil
}
