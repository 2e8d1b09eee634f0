package cluster

import (
	"encoding/xml"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Conf is Hadoop configuration, by key.
type Conf map[string]string

// With returns a copy of c in which the keys of each of more, in order, win.
func (c Conf) With(more ...Conf) Conf {
	merged := Conf{}
	maps.Copy(merged, c)
	for _, conf := range more {
		maps.Copy(merged, conf)
	}
	return merged
}

// QuickDeath makes the NameNode give up on a silent DataNode after eleven seconds, not ten minutes.
func QuickDeath() Conf {
	return Conf{"dfs.namenode.heartbeat.recheck-interval": "500"}
}

// quickConf shortens Hadoop's waits, and allows small blocks.
func quickConf() Conf {
	return Conf{
		"dfs.heartbeat.interval":                                       "1",
		"dfs.namenode.redundancy.interval.seconds":                     "1",
		"dfs.namenode.redundancy.considerLoad":                         "false",
		"dfs.namenode.replication.work.multiplier.per.iteration":       "20",
		"dfs.namenode.replication.max-streams":                         "20",
		"dfs.namenode.replication.max-streams-hard-limit":              "40",
		"dfs.namenode.decommission.interval":                           "1",
		"dfs.namenode.safemode.extension":                              "0",
		"dfs.namenode.fs-limits.min-block-size":                        "0",
		"dfs.namenode.edits.noeditlogchannelflush":                     "true",
		"dfs.client.block.write.locateFollowingBlock.retries":          "10",
		"dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "50",
	}
}

// write makes dir a Hadoop configuration folder.
func (c Conf) write(dir string) error {
	type property struct {
		Name  string `xml:"name"`
		Value string `xml:"value"`
	}
	var core, hdfs, ssl struct {
		XMLName    xml.Name   `xml:"configuration"`
		Properties []property `xml:"property"`
	}
	for _, key := range slices.Sorted(maps.Keys(c)) {
		site := &core
		if strings.HasPrefix(key, "dfs.") {
			site = &hdfs
		} else if strings.HasPrefix(key, "ssl.server.") {
			site = &ssl
		}
		site.Properties = append(site.Properties, property{key, c[key]})
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if len(ssl.Properties) > 0 {
		if err := writeXML(filepath.Join(dir, "ssl-server.xml"), ssl); err != nil {
			return err
		}
	}
	return errors.Join(
		writeXML(filepath.Join(dir, "core-site.xml"), core),
		writeXML(filepath.Join(dir, "hdfs-site.xml"), hdfs))
}

func writeXML(path string, document any) error {
	text, err := xml.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}
