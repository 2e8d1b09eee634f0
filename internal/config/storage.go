package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	keyTolerated          = "dfs.datanode.failed.volumes.tolerated"
	keyReservedBytes      = "dfs.datanode.du.reserved"
	keyReservedPercent    = "dfs.datanode.du.reserved.pct"
	keyCalculator         = "dfs.datanode.du.reserved.calculator"
	keyArchiveShare       = "dfs.datanode.reserve-for-archive.default.percentage"
	keyCapacityRatios     = "dfs.datanode.same-disk-tiering.capacity-ratio.percentage"
	keyTracker            = "dfs.datanode.ram.disk.replica.tracker"
	keyAdditionalSpace    = "dfs.datanode.round-robin-volume-choosing-policy.additional-available-space"
	keyBalancedThreshold  = "dfs.datanode.available-space-volume-choosing-policy.balanced-space-threshold"
	keyPreferenceFraction = "dfs.datanode.available-space-volume-choosing-policy.balanced-space-preference-fraction"

	datasetPackage  = "org.apache.hadoop.hdfs.server.datanode.fsdataset."
	calculatorClass = datasetPackage + "impl.ReservedSpaceCalculator$ReservedSpaceCalculator"
)

// calculator says which of the two reservations count.
type calculator struct{ bytes, percent, smaller bool }

// The Java classes that ringnode has a counterpart of.
var (
	calculators = map[string]calculator{
		calculatorClass + "Absolute":     {bytes: true},
		calculatorClass + "Percentage":   {percent: true},
		calculatorClass + "Conservative": {bytes: true, percent: true},
		calculatorClass + "Aggressive":   {bytes: true, percent: true, smaller: true},
	}
	policies = map[string]Policy{
		datasetPackage + "RoundRobinVolumeChoosingPolicy":     RoundRobin,
		datasetPackage + "AvailableSpaceVolumeChoosingPolicy": AvailableSpace,
	}
	datasets = map[string]struct{}{datasetPackage + "impl.FsDatasetFactory": {}}
)

// class reads the name of a Java class, which must be one of known.
func class[T any](r *reader, key string, known map[string]T) T {
	return parsed(r, key, func(name string) (T, error) {
		value, ok := known[name]
		if !ok {
			return value, fmt.Errorf("ringnode runs no Java classes, and has built in only %s",
				strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		return value, nil
	})
}

func (r *reader) storage() Storage {
	class(r, "dfs.datanode.fsdataset.factory", datasets)
	r.stockClass(keyTracker, datasetPackage+"impl", "RamDiskReplicaLruTracker")
	volumes, listed := r.volumes()
	return Storage{
		Volumes:                volumes,
		DirMode:                parsed(r, "dfs.datanode.data.dir.perm", parseMode),
		FailedVolumesTolerated: r.tolerated(listed, len(volumes)),
		Choosing:               r.choosing(),
		WriterStopTimeout:      r.millis("dfs.datanode.xceiver.stop.timeout.millis"),
		ReplicaCacheRoot:       r.path("dfs.datanode.replica.cache.root.dir"),
		DeleteDuplicates:       r.flag("dfs.datanode.duplicate.replica.deletion"),
		CheckGap:               nonNegative(r, "dfs.datanode.disk.check.min.gap", parseTime(time.Millisecond)),
		CheckTimeout:           positive(r, "dfs.datanode.disk.check.timeout", parseTime(time.Millisecond)),
		SameDiskTiering:        r.flag("dfs.datanode.same-disk-tiering.enabled"),
		ReserveForArchive:      within(r, keyArchiveShare, parsed(r, keyArchiveShare, parseFloat), 0, 1),
	}
}

// volumes gives the volumes, and how many entries named them.
func (r *reader) volumes() (volumes []Volume, listed int) {
	volumes, listed = r.dataDirs()
	calc := class(r, keyCalculator, calculators)
	ratios := parsed(r, keyCapacityRatios, parseCapacityRatios)
	for i := range volumes {
		v := &volumes[i]
		v.Reserved = r.reserved(calc, v)
		v.Filesystem = r.text("dfs.datanode.storagetype." + v.Type.String() + ".filesystem")
		if ratio, ok := ratios[v.Dir]; ok {
			v.CapacityRatio = &ratio
			delete(ratios, v.Dir)
		}
	}
	for _, dir := range slices.Sorted(maps.Keys(ratios)) {
		r.warn(keyCapacityRatios, "%s is not a data directory", dir)
	}
	return volumes, listed
}

var capacityRatio = regexp.MustCompile(`^\[\s*([0-9.]+)\s*\](.+)$`)

// parseCapacityRatios reads [0.3]/dir,[0.7]/other.
func parseCapacityRatios(text string) (map[string]float64, error) {
	ratios := map[string]float64{}
	for _, entry := range splitList(text) {
		match := capacityRatio.FindStringSubmatch(entry)
		if match == nil {
			return nil, errors.New("want a share and a directory, as in [0.3]/data/1/archive")
		}
		ratio, err := parseFloat(match[1])
		if err != nil || ratio > 1 {
			return nil, fmt.Errorf("want a share from 0 to 1, not %s", match[1])
		}
		dir, _, err := splitLocation(trim(match[2]))
		if err != nil {
			return nil, err
		}
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
		ratios[dir] = ratio
	}
	return ratios, nil
}

// tolerated is checked against the directories listed, as in Java, but always leaves
// one of the distinct ones.
func (r *reader) tolerated(listed, distinct int) int {
	const allButOne = -1
	n := int(parsed(r, keyTolerated, parseInt))
	if listed > 0 && (n < allButOne || n >= listed) {
		s, _ := r.lookup(keyTolerated)
		r.reject(s, fmt.Errorf("want -1 (all but one), or from 0 to below the number of data directories, %d", listed))
	}
	return min(n, distinct-1)
}

// choosing reads only the chosen policy's keys, since Java never sees a mistake in the others.
func (r *reader) choosing() Choosing {
	c := Choosing{Policy: class(r, "dfs.datanode.fsdataset.volume.choosing.policy", policies)}
	if c.Policy == RoundRobin {
		c.AdditionalSpace = nonNegative(r, keyAdditionalSpace, parseLong)
	} else {
		c.BalancedThreshold = r.size(keyBalancedThreshold)
		c.PreferenceFraction = within(r, keyPreferenceFraction, parsed(r, keyPreferenceFraction, parseFloat), 0, 1)
	}
	return c
}

func (r *reader) reserved(calc calculator, v *Volume) Reserved {
	reserved := Reserved{Smaller: calc.smaller}
	if calc.bytes {
		reserved.Bytes = r.forVolume(keyReservedBytes, v, math.MaxInt64)
	}
	if calc.percent {
		reserved.Percent = r.forVolume(keyReservedPercent, v, 100)
	} else if s, _ := r.lookup(keyReservedPercent); s.text != "0" {
		r.warn(keyReservedPercent, "has no effect unless %s names a calculator that uses it", keyCalculator)
	}
	return reserved
}

// forVolume reads the most specific form of a key. Only the plain form takes a size suffix.
func (r *reader) forVolume(base string, v *Volume, limit int64) int64 {
	key, value := base, parsed(r, base, parseSize)
	medium := strings.ToLower(v.Type.String())
	for _, specific := range []string{suffixed(base, medium), suffixed(base, v.Dir), suffixed(base, v.Dir, medium)} {
		if _, ok := r.lookup(specific); ok {
			key, value = specific, parsed(r, specific, parseLong)
		}
	}
	return within(r, key, value, 0, limit)
}
