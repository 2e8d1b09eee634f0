package config

import (
	"cmp"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// Source says where the configuration comes from.
type Source struct {
	Dir        string            // Holds core-site.xml and hdfs-site.xml.
	Files      []string          // Read after those, in order (-conf).
	Overrides  []Override        // Win over every file, even over final keys (-D, -fs).
	Properties map[string]string // Java system properties, for ${...}, beyond a JVM's own.
	Client     bool              // For a client's host, which has none of a DataNode's keys and stores.
}

// Override sets one key from the command line.
type Override struct{ Key, Value string }

// Keys that the command line has options for.
const (
	KeyDefaultFS = "fs.defaultFS"
	KeyLogLevel  = "ringnode.log.level"
)

// FromEnvironment gives the Source that Hadoop's scripts would give a DataNode.
func FromEnvironment() Source {
	source := Source{Dir: "/etc/hadoop/conf", Properties: map[string]string{}}
	logDir := os.Getenv("HADOOP_LOG_DIR")
	if home := os.Getenv("HADOOP_HOME"); home != "" {
		source.Dir = filepath.Join(home, "etc", "hadoop")
		source.Properties["hadoop.home.dir"] = home
		logDir = cmp.Or(logDir, filepath.Join(home, "logs"))
	}
	source.Dir = cmp.Or(os.Getenv("HADOOP_CONF_DIR"), source.Dir)
	if logDir != "" {
		source.Properties["hadoop.log.dir"] = logDir
	}
	if id := cmp.Or(os.Getenv("HADOOP_IDENT_STRING"), os.Getenv("USER")); id != "" {
		source.Properties["hadoop.id.str"] = id
	}
	// The scripts split these on blanks and know no quotes. The old variable wins there too.
	options := os.Getenv("HADOOP_OPTS") + " " + cmp.Or(os.Getenv("HADOOP_DATANODE_OPTS"), os.Getenv("HDFS_DATANODE_OPTS"))
	for option := range strings.FieldsSeq(options) {
		if property, ok := strings.CutPrefix(option, "-D"); ok {
			name, value, _ := strings.Cut(property, "=")
			source.Properties[name] = value
		}
	}
	return source
}

// jvmProperties gives the system properties that any JVM has and that paths are built from.
func jvmProperties() map[string]string {
	properties := map[string]string{
		"java.io.tmpdir": "/tmp", "file.separator": "/", "path.separator": ":", "line.separator": "\n", "os.name": "Linux",
		"user.name": "?", "user.home": "?", // What a JVM says of a user that it cannot look up.
	}
	if u, err := user.Current(); err == nil {
		properties["user.name"], properties["user.home"] = u.Username, u.HomeDir
	}
	if dir, err := os.Getwd(); err == nil {
		properties["user.dir"] = dir
	}
	return properties
}
