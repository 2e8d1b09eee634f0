package doctor

import (
	"os"
	"path/filepath"
	"regexp"

	"ringnode/internal/config"
	"ringnode/internal/human"
)

// Configuration reads the files as a start does. It gives nil if they cannot be read, and otherwise
// what they say, with defaults for the values that are refused, so that one run finds all that is wrong.
func (r *Report) Configuration(source config.Source) *config.DataNode {
	c, found := r.Check("configuration"), config.Examine(source)
	r.IgnoredKeys = append(r.IgnoredKeys, found.Ignored...)
	if len(found.Errors) == 0 {
		c.OK("%s names %s and %s", source.Dir,
			human.Count(len(found.Node.Nameservices), "nameservice"), human.Count(len(found.Node.Storage.Volumes), "volume"))
	}
	for _, err := range found.Errors {
		c.Fail(err.Error(), "Change it: ringnode refuses to start with this.")
	}
	if found.Node == nil {
		return nil
	}
	for _, warning := range found.Node.Warnings {
		c.Warn(warning, "Change it, unless this is what you want.")
	}
	path := filepath.Join(source.Dir, "hadoop-metrics2.properties")
	if text, _ := os.ReadFile(path); metricsSink.Match(text) { // Most sites have no such file.
		c.Warn(path+" gives the DataNode a metrics sink, and ringnode runs no Java sinks", "Scrape /metrics, /prom or /jmx on the HTTP port instead.")
	}
	return found.Node
}

var metricsSink = regexp.MustCompile(`(?mi)^\s*datanode\.sink\.`)
