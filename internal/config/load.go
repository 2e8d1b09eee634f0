// Package config reads Hadoop's configuration files into a DataNode's settings.
//
// The same files must mean the same to the Java DataNode and to ringnode, so where Java
// does something surprising we do it too, and warn. A value that Java accepts stops the
// start only if going on would put data at risk, or would leave out what the site relies on.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"ringnode/internal/config/xmltree"
)

// Load reads and checks the configuration. Its error lists every problem found, one a
// line, each with its file, line, key and cause.
func Load(source Source) (*DataNode, error) {
	node, r := read(source)
	if len(r.found.errs) > 0 {
		return nil, errors.Join(r.found.errs...)
	}
	return node, nil
}

// Examination is all that can be said of a configuration.
type Examination struct {
	Node    *DataNode // With defaults in place of bad values, and so not fit to run. Nil if a file cannot be read.
	Errors  []error   // Those of [Load].
	Ignored []IgnoredKey
}

// Examine is Load for tools, which go on where a start would not.
func Examine(source Source) Examination {
	node, r := read(source)
	if node == nil {
		return Examination{Errors: r.found.errs}
	}
	return Examination{node, r.found.errs, r.ignored()}
}

func read(source Source) (*DataNode, *reader) {
	r := newReader(nil)
	if r.props = loadProperties(source, r.found); len(r.found.errs) > 0 { // With a file unread, complaints about values would mislead.
		return nil, r
	}
	node := r.dataNode()
	if source.Client {
		node.Security = r.clientSecurity()
	} else {
		r.checkUnbuiltFeatures()
		node.Security = r.security(&node.Addresses)
		node.Web = r.web()
	}
	node.Warnings, node.source, node.props = r.found.warnings, source, r.props
	return node, r
}

// loadProperties lays the sources over each other in Hadoop's order.
func loadProperties(source Source, found *findings) *properties {
	props := &properties{dir: source.Dir, settings: map[string]setting{}, system: jvmProperties(), found: found}
	maps.Copy(props.system, source.Properties)
	if err := checkDirectory(source.Dir); err != nil {
		found.fail("configuration directory %q: %w; name one with --config or HADOOP_CONF_DIR", source.Dir, err)
		return props
	}
	files := fileLoader{props: props, parser: new(xmltree.Parser)}
	site := func(name string) {
		path := filepath.Join(source.Dir, name)
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) { // A broken link is an error.
			files.load(path, ".")
		}
	}
	props.setDefaults(baseDefaults)
	site("core-site.xml")
	props.setDefaults(hdfsDefaults)
	site("hdfs-site.xml")
	site("hdfs-rbf-site.xml")
	for _, path := range source.Files {
		files.load(path, filepath.Dir(path))
	}
	for _, o := range source.Overrides {
		props.override(o)
	}
	return props
}

func checkDirectory(dir string) error {
	info, err := os.Stat(dir)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if err == nil && !info.IsDir() {
		return errors.New("not a directory")
	}
	return err
}

// findings collects errors and warnings, each once.
type findings struct {
	errs     []error
	warnings []string
	read     map[string]bool // The keys that have been looked up.
}

func (f *findings) fail(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	if !slices.ContainsFunc(f.errs, func(old error) bool { return old.Error() == err.Error() }) {
		f.errs = append(f.errs, err)
	}
}

func (f *findings) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(f.warnings, warning) {
		f.warnings = append(f.warnings, warning)
	}
}
