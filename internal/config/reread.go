package config

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

const keyMaxMovers = "dfs.datanode.balance.max.concurrent.moves"

// Reconfigurable lists the keys that a running node takes anew, in the order of Hadoop's list.
var Reconfigurable = []string{
	KeyDataDir,
	keyMaxMovers,
	"dfs.blockreport.intervalMsec",
	"dfs.blockreport.split.threshold",
	"dfs.blockreport.initialDelay",
	"dfs.datanode.max.transfer.threads",
	"dfs.cachereport.intervalMsec",
	"dfs.datanode.peer.stats.enabled",
	"dfs.datanode.min.outlier.detection.nodes",
	"dfs.datanode.slowpeer.low.threshold.ms",
	"dfs.datanode.peer.metrics.min.outlier.detection.samples",
	"dfs.datanode.fileio.profiling.sampling.percentage",
	"dfs.datanode.outliers.report.interval",
	"dfs.datanode.min.outlier.detection.disks",
	"dfs.datanode.slowdisk.low.threshold.ms",
	"dfs.datanode.max.slowdisks.to.exclude",
	"fs.du.interval", // This and the next two do nothing: used space is counted, never measured.
	"fs.getspaceused.jitterMillis",
	"fs.getspaceused.classname",
	"dfs.disk.balancer.enabled",
	"dfs.disk.balancer.plan.valid.interval",
	"dfs.datanode.data.transfer.bandwidthPerSec",
	"dfs.datanode.data.write.bandwidthPerSec",
	"dfs.datanode.data.read.bandwidthPerSec",
	"dfs.datanode.slow.io.warning.threshold.ms",
}

// Revision is the configuration files as they are now.
type Revision struct{ props *properties }

// Reread reads the files again, under the same command line.
func (n *DataNode) Reread() (*Revision, error) {
	var found findings
	props := loadProperties(n.source, &found)
	return &Revision{props}, errors.Join(found.errs...)
}

// Nameservices gives the NameNodes that the files name.
func (rev *Revision) Nameservices() ([]Nameservice, error) {
	r := newReader(rev.props)
	nameservices := r.nameservices()
	return nameservices, errors.Join(r.found.errs...)
}

// Text gives a key's value with its variables expanded, and whether it has one.
func (rev *Revision) Text(key string) (string, bool) { return textOf(rev.props, key) }

// Text gives the value that is in force for a key, and whether it has one.
func (n *DataNode) Text(key string) (string, bool) { return textOf(n.props, key) }

func textOf(props *properties, key string) (string, bool) {
	s, ok := newReader(props).lookup(key)
	return s.text, ok
}

// With gives n with one key as rev has it, and no other change. The Warnings are those about the new value.
// A value that a start would replace, with a warning, is refused here: the old one is a better fallback.
func (n *DataNode) With(rev *Revision, key string) (*DataNode, error) {
	fresh := newReader(rev.props)
	s, _ := fresh.lookup(key) // Expanded now, since its variables may be new too.
	props := *n.props
	props.settings = maps.Clone(props.settings)
	props.settings[key] = s

	next := *n
	next.props = &props
	if key == KeyDataDir {
		// A lost file or line would swap every disk for a directory in /tmp.
		if s.origin == originDefault && n.props.settings[key].origin != originDefault {
			return nil, errors.New(KeyDataDir + " is no longer set; no volume was changed")
		}
		// From the new files alone, which may also say what a new volume reserves.
		next.Storage.Volumes, _ = fresh.volumes()
		next.Warnings = fresh.found.warnings
		return &next, errors.Join(fresh.found.errs...)
	}

	r := &reader{&props, fresh.found}
	next.Transfer, next.Rates, next.Reports = r.transfer(), r.rates(), r.reports()
	next.DiskBalancer, next.Outliers, next.Warnings = r.diskBalancer(), r.outliers(), nil
	if key == keyMaxMovers && next.Rates.MaxMovers == 0 {
		r.reject(s, errors.New("want a number above 0"))
	}
	if i := slices.IndexFunc(r.found.warnings, func(w string) bool { return strings.HasPrefix(w, s.String()) }); i >= 0 && len(r.found.errs) == 0 {
		complaint, _, _ := strings.Cut(r.found.warnings[i], "; using ")
		r.found.fail("%s", complaint)
	}
	return &next, errors.Join(r.found.errs...)
}
