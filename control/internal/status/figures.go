package status

import (
	"slices"
	"strconv"
	"time"

	"ringnode/control/internal/scanner"
	"ringnode/control/internal/web"
	"ringnode/dataplane"
	"ringnode/internal/metrics"
	"ringnode/internal/store"
	"ringnode/internal/version"
)

// ranks is how many clients and blocks the page lists.
const ranks = 6

// stallTime is how long a loop's turn must last to be shown as a stall.
const stallTime = 2 * time.Second

// figures is status.json, which is for the page and ringnode top (internal/top) alone, and may change with them.
// A time is in milliseconds since 1970, or 0 for never. A duration is in nanoseconds.
type figures struct {
	Now           int64    `json:"now"`
	Started       int64    `json:"started"`
	Host          string   `json:"host"`
	DataPort      int      `json:"dataPort"`
	UUID          string   `json:"uuid"`
	Cluster       string   `json:"cluster"`
	Version       string   `json:"version"`
	HadoopVersion string   `json:"hadoopVersion"`
	Engines       []string `json:"engines"`
	Unready       string   `json:"unready"`
	StalledLoops  []string `json:"stalledLoops"`

	Connections int   `json:"connections"`
	Pipelines   int   `json:"pipelines"`
	Transfers   int   `json:"transfers"`
	Pauses      int64 `json:"pauses"`

	History       []point    `json:"history"`
	NameNodes     []nameNode `json:"nameNodes"`
	Volumes       []volume   `json:"volumes"`
	FailedVolumes []string   `json:"failedVolumes"`
	Cache         cache      `json:"cache"`
	Clients       []ranked   `json:"clients"`
	Blocks        []ranked   `json:"blocks"`

	Scanning      bool  `json:"scanning"` // The volume scanner is on.
	Verified      int64 `json:"verified"`
	Corrupt       int64 `json:"corrupt"`
	DirectoryScan int64 `json:"directoryScan"`
}

type nameNode struct {
	Address    string `json:"address"`
	Pool       string `json:"pool"`
	State      string `json:"state"`
	HAState    string `json:"haState"`
	Answered   int64  `json:"answered"`
	FullReport int64  `json:"fullReport"`
	Silent     bool   `json:"silent"`
	Slow       bool   `json:"slow"`
}

type volume struct {
	Dir       string `json:"dir"`
	Type      string `json:"type"`
	Capacity  int64  `json:"capacity"`
	Used      int64  `json:"used"`
	Remaining int64  `json:"remaining"`
	Replicas  int64  `json:"replicas"`
	Slow      bool   `json:"slow"`
	Stalled   bool   `json:"stalled"`
	Queue     int64  `json:"queue"`

	// Running totals.
	Read    int64         `json:"read"`
	Written int64         `json:"written"`
	IOs     int64         `json:"ios"`
	IOTime  time.Duration `json:"ioTime"`
	Errors  int64         `json:"errors"`

	Scan *scan `json:"scan,omitempty"` // Nil if it has no scanner.
}

type scan struct {
	Running  bool  `json:"running"`
	Replicas int64 `json:"replicas"`
	Next     int64 `json:"next"`
}

type cache struct {
	Capacity int64 `json:"capacity"`
	Used     int64 `json:"used"`
	Replicas int64 `json:"replicas"`
	Failures int64 `json:"failures"`
}

// ranked is a client and its host, or a block and its pool, with its traffic in a second.
type ranked struct {
	Name     string  `json:"name"`
	Where    string  `json:"where"`
	Requests float64 `json:"requests"`
	Sent     float64 `json:"sent"`
	Received float64 `json:"received"`
}

func millis(t time.Time) int64 { return max(t.UnixMilli(), 0) }

func (p *Page) figures() *figures {
	n, now := &p.node, time.Now()
	state, scans := n.State(), n.Scans()
	process, loops := n.Metrics.Pauses(metrics.WholeProcess), n.Metrics.Pauses(metrics.OneLoop)
	f := &figures{
		Now: millis(now), Started: millis(state.Started), Host: state.Self.HostName, DataPort: state.Self.XferPort,
		UUID: state.Self.UUID, Cluster: state.ClusterID, Version: version.Ringnode(), HadoopVersion: version.Hadoop,
		Engines: engines(n.Loops()), Unready: n.unready(), StalledLoops: stalled(n.Loops()),
		Connections: state.Load.Connections, Pipelines: state.Load.Responders, Transfers: state.Load.Transfers,
		Pauses:  process.Info + process.Warn + loops.Info + loops.Warn,
		History: p.history.all(), NameNodes: nameNodes(&state, now, n.HeartbeatInterval()), FailedVolumes: state.Failures.Dirs,
		Cache:    cache{state.Cache.Capacity, state.Cache.Used, state.Cache.Blocks, state.Cache.FailedToCache},
		Scanning: scans != nil, Verified: state.Stats.BlocksVerified, Corrupt: state.Stats.VerificationFailures,
		DirectoryScan: millis(state.LastDirectoryScan),
	}
	for _, usage := range state.Volumes {
		v := describeVolume(&usage, n.Metrics.Volume(usage.Dir), scans)
		v.Slow, v.Stalled = slices.Contains(state.SlowDisks, v.Dir), slices.Contains(f.StalledLoops, v.Dir)
		f.Volumes = append(f.Volumes, v)
	}
	f.Clients, f.Blocks = busiest(n.Metrics.Busiest(ranks))
	return f
}

func engines(loops []dataplane.LoopState) (names []string) {
	for _, l := range loops {
		if !slices.Contains(names, l.Engine) {
			names = append(names, l.Engine)
		}
	}
	return names
}

func stalled(loops []dataplane.LoopState) (names []string) {
	for _, l := range loops {
		if l.Working >= stallTime {
			names = append(names, l.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// missedHeartbeats in a row make a NameNode silent. At that many, by default, it counts this node as stale.
const missedHeartbeats = 10

func nameNodes(state *web.State, now time.Time, heartbeat time.Duration) (all []nameNode) {
	for _, s := range state.NameNodes {
		all = append(all, nameNode{
			Address: s.Address, Pool: s.Pool, State: s.State, HAState: s.HAState, Slow: s.Slow,
			Answered: millis(s.HeartbeatAnswered), FullReport: millis(s.FullReportSent),
			Silent: !s.HeartbeatAnswered.IsZero() && now.Sub(s.HeartbeatAnswered) > missedHeartbeats*heartbeat,
		})
	}
	return all
}

func describeVolume(usage *store.VolumeUsage, counts *metrics.Volume, scans []scanner.Progress) volume {
	ios := counts.Histogram(metrics.ReadIO, metrics.TransferIO, metrics.WriteIO, metrics.SyncIO)
	inFlight, waiting := counts.Depth()
	v := volume{
		Dir: usage.Dir, Type: usage.Storage.Type.String(), Capacity: usage.Capacity, Used: usage.DfsUsed, Remaining: usage.Remaining,
		Replicas: usage.NumBlocks, Queue: inFlight + waiting, IOs: ios.Count(), IOTime: ios.Total(), Errors: counts.Histogram(metrics.FailedIO).Count(),
	}
	v.Read, v.Written = counts.Bytes()
	if i := slices.IndexFunc(scans, func(s scanner.Progress) bool { return s.Dir == usage.Dir }); i >= 0 {
		v.Scan = &scan{scans[i].Scanning, scans[i].BlocksInPeriod, millis(scans[i].NextScan)}
	}
	return v
}

func busiest(ranking metrics.Ranking) (clients, blocks []ranked) {
	rank := func(name, where string, t metrics.Traffic) ranked {
		seconds := ranking.Span.Seconds()
		return ranked{name, where, float64(t.Ops) / seconds, float64(t.Sent) / seconds, float64(t.Received) / seconds}
	}
	for _, c := range ranking.Clients {
		clients = append(clients, rank(c.Key.Name, c.Key.HostName(), c.Traffic))
	}
	for _, b := range ranking.Blocks {
		blocks = append(blocks, rank("blk_"+strconv.FormatInt(b.Key.ID, 10), b.Key.Pool, b.Traffic))
	}
	return clients, blocks
}
