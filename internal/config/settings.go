package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"
)

// dataNode says which key gives each field.
func (r *reader) dataNode() *DataNode {
	return &DataNode{
		Addresses: r.addresses(),
		RPC:       r.rpc(),
		Transfer:  r.transfer(),
		PageCache: PageCache{
			Readahead:        nonNegative(r, "dfs.datanode.readahead.bytes", parseLong),
			DropBehindReads:  r.flag("dfs.datanode.drop.cache.behind.reads"),
			DropBehindWrites: r.flag("dfs.datanode.drop.cache.behind.writes"),
			SyncBehindWrites: r.flag("dfs.datanode.sync.behind.writes"),
			SyncOnClose:      r.protection("dfs.datanode.synconclose"),
		},
		Rates:        r.rates(),
		Nameservices: r.nameservices(),
		Reports:      r.reports(),
		Storage:      r.storage(),
		Erasure:      r.erasure(),
		Scanners:     r.scanners(),
		DiskBalancer: r.diskBalancer(),
		Outliers:     r.outliers(),
		Local:        r.local(),
		Monitoring:   r.monitoring(),
		WebHDFS:      r.webHDFS(),
		Permissions: Permissions{
			Enabled:        r.flag("dfs.permissions.enabled"),
			SuperuserGroup: r.text("dfs.permissions.superusergroup"),
			StaticGroups:   parsed(r, "hadoop.user.group.static.mapping.overrides", parseStaticGroups),
		},
		Loops:    int(parsed(r, "ringnode.loops", between(0, maxLoops))),
		Engine:   parsed(r, "ringnode.engine", oneOf("auto", "io_uring", "epoll")),
		LogLevel: parsed(r, KeyLogLevel, ParseLogLevel),

		PercentileIntervals: parsed(r, "dfs.metrics.percentiles.intervals", parseIntervals),
	}
}

// maxLoops is beyond any machine's CPUs. Each loop has a thread, a ring and buffers.
const maxLoops = 4096

func (r *reader) addresses() Addresses {
	dnsKeys := "dfs.datanode.dns."
	if r.text("hadoop.security.dns.interface") != "" {
		dnsKeys = "hadoop.security.dns."
	}
	dns := func(name string) string {
		if value := r.text(dnsKeys + name); !strings.EqualFold(value, "default") {
			return value
		}
		return ""
	}
	http, https := r.webAddresses()
	return Addresses{
		Data:           parsed(r, "dfs.datanode.address", parseAddress),
		IPC:            parsed(r, "dfs.datanode.ipc.address", parseAddress),
		HTTP:           http,
		HTTPS:          https,
		Backlog:        r.positiveCount("ipc.server.listen.queue.size"),
		HostName:       r.text("dfs.datanode.hostname"),
		DNSInterface:   dns("interface"),
		DNSNameserver:  dns("nameserver"),
		DialByHostName: r.flag("dfs.datanode.use.datanode.hostname"),
	}
}

func (r *reader) rpc() RPC {
	rpc := RPC{
		MaxRequestSize:  r.positiveCount("ipc.maximum.data.length"),
		MaxResponseSize: r.count("ipc.maximum.response.length"),
		ConnectTimeout:  r.millis("ipc.client.connect.timeout"),
		CallTimeout:     r.millis("ipc.client.rpc-timeout.ms"),
		PingInterval:    r.millis("ipc.ping.interval"),
	}
	if !r.flag("ipc.client.ping") { // Then the interval is a timeout, unless there is another.
		rpc.CallTimeout, rpc.PingInterval = cmp.Or(rpc.CallTimeout, rpc.PingInterval), 0
	}
	return rpc
}

func (r *reader) transfer() Transfer {
	return Transfer{
		MaxConnections:    int(parsed(r, "dfs.datanode.max.transfer.threads", between(1, math.MaxInt32))),
		MaxPacketSize:     r.positiveCount("dfs.data.transfer.max.packet.size"),
		SendBufferSize:    max(0, int(parsed(r, "dfs.datanode.transfer.socket.send.buffer.size", parseInt))),
		ReceiveBufferSize: max(0, int(parsed(r, "dfs.datanode.transfer.socket.recv.buffer.size", parseInt))),
		BlockSize:         positive(r, "dfs.blocksize", parseSize),
		ReadTimeout:       r.millis("dfs.client.socket-timeout"),
		WriteTimeout:      r.millis("dfs.datanode.socket.write.timeout"),
		KeepAlive:         r.millis("dfs.datanode.socket.reuse.keepalive"),
		PoolReadyTimeout:  r.seconds("dfs.datanode.bp-ready.timeout"),
		RestartAckTimeout: nonNegative(r, "dfs.datanode.oob.timeout-ms", parseRestartTimeout),
		RestartExpiry:     durationOf(nonNegative(r, "dfs.datanode.restart.replica.expiration", parseLong), time.Second),
		SlowIOThreshold:   r.millis("dfs.datanode.slow.io.warning.threshold.ms"),
		NoDelay:           r.flag("dfs.data.transfer.server.tcpnodelay"),
		ZeroCopy:          r.flag("dfs.datanode.transferTo.allowed"),
		Pinning:           r.flag("dfs.datanode.block-pinning.enabled"),
	}
}

func (r *reader) rates() Rates {
	limit := func(key string) int64 { return max(parsed(r, key, parseSize), 0) } // Below 0 is none too.
	return Rates{
		Balancer:  positive(r, "dfs.datanode.balance.bandwidthPerSec", parseSize),
		Transfer:  limit("dfs.datanode.data.transfer.bandwidthPerSec"),
		Write:     limit("dfs.datanode.data.write.bandwidthPerSec"),
		Read:      limit("dfs.datanode.data.read.bandwidthPerSec"),
		MaxMovers: r.count(keyMaxMovers),
	}
}

// minHeartbeat keeps an interval of 0, which Java takes, from flooding the NameNode.
const minHeartbeat = 10 * time.Millisecond

func (r *reader) reports() Reports {
	const keyHeartbeat, keyInitialDelay = "dfs.heartbeat.interval", "dfs.blockreport.initialDelay"
	reports := Reports{
		HeartbeatInterval:   within(r, keyHeartbeat, parsed(r, keyHeartbeat, parseSeconds), minHeartbeat, forever),
		FullInterval:        positive(r, "dfs.blockreport.intervalMsec", parseMillis),
		FullInitialDelay:    r.seconds(keyInitialDelay),
		IncrementalInterval: r.millis("dfs.blockreport.incremental.intervalMsec"),
		LeaseLifetime:       positive(r, "dfs.namenode.full.block.report.lease.length.ms", parseMillis),
		CacheInterval:       positive(r, "dfs.cachereport.intervalMsec", parseMillis),
		OutliersInterval:    positive(r, "dfs.datanode.outliers.report.interval", parseTime(time.Millisecond)),
		SplitThreshold:      nonNegative(r, "dfs.blockreport.split.threshold", parseLong),
		MinNameNodeVersion:  r.text("dfs.datanode.min.supported.namenode.version"),
	}
	reports.LifelineInterval = r.lifelineInterval(reports.HeartbeatInterval)
	if reports.FullInitialDelay >= reports.FullInterval {
		reports.FullInitialDelay = 0
		r.warn(keyInitialDelay, "not below dfs.blockreport.intervalMsec; using 0")
	}
	return reports
}

func (r *reader) lifelineInterval(heartbeat time.Duration) time.Duration {
	const key = "dfs.datanode.lifeline.interval.seconds"
	if r.isSet(key) {
		if interval := parsed(r, key, parseSeconds); interval > heartbeat {
			return interval
		}
		r.warn(key, "not above dfs.heartbeat.interval; using three times that")
	}
	return durationOf(3, heartbeat)
}

// between reads a number that must lie in a range.
func between(low, high int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		n, err := parseInt(text)
		if err == nil && (n < low || n > high) {
			err = fmt.Errorf("want a number from %d to %d", low, high)
		}
		return n, err
	}
}

// parseRestartTimeout takes the first of a list: the other kinds of out-of-band ack are unused.
func parseRestartTimeout(text string) (time.Duration, error) {
	first, _, _ := strings.Cut(text, ",")
	return parseMillis(trim(first))
}

// parseIntervals reads a list of whole seconds.
func parseIntervals(text string) (intervals []time.Duration, _ error) {
	for _, item := range splitList(text) {
		seconds, err := between(1, math.MaxInt32)(item)
		if err != nil {
			return nil, err
		}
		if interval := time.Duration(seconds) * time.Second; !slices.Contains(intervals, interval) {
			intervals = append(intervals, interval)
		}
	}
	return intervals, nil
}

// parseStaticGroups reads user=group,group;user=;...
func parseStaticGroups(text string) (map[string][]string, error) {
	groups := map[string][]string{}
	for entry := range strings.SplitSeq(text, ";") {
		parts := strings.FieldsFunc(trim(entry), func(r rune) bool { return r == '=' })
		if len(parts) > 2 {
			return nil, errors.New("want user=group,group;user=group")
		}
		if len(parts) > 0 {
			groups[trim(parts[0])] = splitList(strings.Join(parts[1:], ""))
		}
	}
	return groups, nil
}

// ParseLogLevel also takes the names that log4j has and slog has not.
func ParseLogLevel(text string) (slog.Level, error) {
	switch strings.ToLower(text) {
	case "debug", "trace", "all":
		return slog.LevelDebug, nil
	case "info":
		return slog.LevelInfo, nil
	case "warn", "warning":
		return slog.LevelWarn, nil
	case "error", "fatal", "off":
		return slog.LevelError, nil
	default:
		return 0, errors.New("want debug, info, warn or error")
	}
}
