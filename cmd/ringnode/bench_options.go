package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"ringnode/internal/loadgen"
)

const (
	workloadNames = "read, pread, write, hflush or create"

	// maxCount catches a slip in --clients or --files before it takes all memory.
	maxCount = 1_000_000
)

type benchOptions struct {
	round loadgen.Round
	files int
	dir   string
	json  bool
}

func (o *benchOptions) register(flags *pflag.FlagSet) {
	r := &o.round
	r.FileSize = loadgen.DefaultFileSize
	flags.IntVar(&r.Clients, "clients", 4, "")
	flags.Float64Var(&r.Rate, "rate", 0, "")
	flags.DurationVar(&r.Duration, "duration", 10*time.Second, "")
	flags.DurationVar(&r.WarmUp, "warmup", 2*time.Second, "")
	flags.Int64Var(&r.MaxOps, "ops", 0, "")
	flags.Var((*byteSize)(&r.Size), "size", "")
	flags.IntVar(&o.files, "files", 4, "")
	flags.Var((*byteSize)(&r.FileSize), "file-size", "")
	flags.Var((*byteSize)(&r.BlockSize), "block-size", "")
	flags.IntVar(&r.Replication, "replication", 0, "")
	flags.String("fs", "", "")
	flags.StringVar(&r.DataNode, "datanode", "", "")
	flags.StringVar(&o.dir, "dir", "", "")
	flags.BoolVar(&o.json, "json", false, "")
}

// check takes the workload from args, and finds what can be found wrong without a cluster.
func (o *benchOptions) check(args []string, flags *pflag.FlagSet) error {
	if len(args) == 0 {
		return errors.New("no workload given: want " + workloadNames)
	}
	r := &o.round
	if r.Workload = loadgen.Workload(args[0]); r.Workload.DefaultSize() == 0 {
		return fmt.Errorf("unknown workload %q: want %s", args[0], workloadNames)
	}
	if len(args) > 1 {
		return fmt.Errorf("unexpected argument %q", args[1])
	}
	for _, rule := range []struct {
		option string
		holds  bool
		want   string
	}{
		{"clients", r.Clients >= 1 && r.Clients <= maxCount, "want 1 to 1000000"},
		{"rate", r.Rate > 0 && r.Rate <= loadgen.MaxRate, "want a number above 0, and at most 1e9"},
		{"duration", r.Duration > 0, "want a time above 0"},
		{"warmup", r.WarmUp >= 0, "want a time of 0 or more"},
		{"ops", r.MaxOps >= 1, "want 1 or more"},
		{"files", o.files >= 1 && o.files <= maxCount, "want 1 to 1000000"},
		{"files", r.Workload.Reads(), "only read and pread take it"},
		{"file-size", r.Workload != loadgen.Create, "create takes --size"},
		{"replication", r.Replication >= 1 && r.Replication <= math.MaxInt16, "want 1 to 32767"},
		{"datanode", isHostAndPort(r.DataNode), "want the HOST:PORT of a data port, which is usually 9866"},
		{"dir", path.IsAbs(o.dir), "want an absolute path, without hdfs://"},
		{"daemon", false, "bench runs in the foreground"},
	} {
		if flags.Changed(rule.option) && !rule.holds {
			return fmt.Errorf("--%s %s: %s", rule.option, flags.Lookup(rule.option).Value, rule.want)
		}
	}
	if size := cmp.Or(r.Size, r.Workload.DefaultSize()); r.Workload == loadgen.PRead && size > r.FileSize {
		return fmt.Errorf("a read of %d bytes does not fit in a --file-size of %d", size, r.FileSize)
	}
	return nil
}

func isHostAndPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && host != "" && number > 0
}

// byteSize is an option's number of bytes, with Hadoop's binary suffixes.
type byteSize int64

func (s *byteSize) Type() string   { return "size" }
func (s *byteSize) String() string { return strconv.FormatInt(int64(*s), 10) }

func (s *byteSize) Set(text string) error {
	digits := strings.TrimRight(strings.ToLower(text), "kmgtib")
	shift, known := map[string]int{
		"": 0, "k": 10, "m": 20, "g": 30, "t": 40, "kib": 10, "mib": 20, "gib": 30, "tib": 40,
	}[strings.TrimPrefix(strings.ToLower(text), digits)]
	n, err := strconv.ParseInt(digits, 10, 64)
	if !known || err != nil || n < 1 || n > math.MaxInt64>>shift {
		return errors.New("want a number of bytes above 0, such as 1000, 4k, 128m or 1GiB")
	}
	*s = byteSize(n << shift)
	return nil
}
