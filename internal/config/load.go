// Package config reads Hadoop's configuration files into a DataNode's settings.
package config

import "errors"

// Source says where the configuration comes from.
type Source struct {
	Dir        string            // Holds core-site.xml and hdfs-site.xml.
	Files      []string          // Read after those, in order (-conf).
	Overrides  []Override        // Win over every file, even over final keys (-D, -fs).
	Properties map[string]string // Java system properties, for ${...}.
}

// Override sets one key from the command line.
type Override struct{ Key, Value string }

// Load reads and checks the configuration.
func Load(Source) (*DataNode, error) { return nil, errors.ErrUnsupported }
