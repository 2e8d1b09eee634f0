package config

import (
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"ringnode/internal/hdfs"
)

func TestWholeConfiguration(t *testing.T) {
	got, err := Load(Source{Dir: "testdata/ha"})
	if err != nil {
		t.Fatal(err)
	}
	want := &DataNode{
		Addresses: Addresses{Data: "0.0.0.0:9866", IPC: "0.0.0.0:9867", HTTP: "0.0.0.0:9864", Backlog: 256},
		RPC: RPC{
			MaxRequestSize: 128 << 20, MaxResponseSize: 128 << 20, ConnectTimeout: 20 * time.Second,
			CallTimeout: 30 * time.Second, PingInterval: time.Minute,
		},
		Transfer: Transfer{
			MaxConnections: 8192, MaxPacketSize: 16 << 20, BlockSize: 128 << 20, ReadTimeout: time.Minute,
			WriteTimeout: 8 * time.Minute, KeepAlive: 4 * time.Second, PoolReadyTimeout: 20 * time.Second,
			RestartAckTimeout: 1500 * time.Millisecond, RestartExpiry: 50 * time.Second,
			SlowIOThreshold: 300 * time.Millisecond, NoDelay: true, ZeroCopy: true,
		},
		PageCache:    PageCache{Readahead: 4 << 20, SyncOnClose: true},
		Rates:        Rates{Balancer: 100 << 20, MaxMovers: 100},
		Nameservices: []Nameservice{{ID: "lake", NameNodes: []NameNode{{ID: "nn1", Address: "nn1.example.com:8022"}, {ID: "nn2", Address: "nn2.example.com:8020"}}}},
		Reports: Reports{
			HeartbeatInterval: 500 * time.Millisecond, FullInterval: 6 * time.Hour, SplitThreshold: 1e6, MinNameNodeVersion: "2.1.0-beta",
			LifelineInterval: 1500 * time.Millisecond, LeaseLifetime: 5 * time.Minute, CacheInterval: 10 * time.Second, OutliersInterval: 30 * time.Minute,
		},
		Storage: Storage{
			Volumes: []Volume{
				{Dir: "/srv/données/1", Type: hdfs.SSD, Reserved: Reserved{Bytes: 1 << 20}},
				{Dir: "/srv/disk 2", Type: hdfs.Disk, Reserved: Reserved{Bytes: 10 << 30}},
			},
			DirMode: 0o700, FailedVolumesTolerated: 1, Choosing: Choosing{AdditionalSpace: 1 << 30},
			WriterStopTimeout: time.Minute, DeleteDuplicates: true, CheckGap: 15 * time.Minute, CheckTimeout: 10 * time.Minute,
		},
		Erasure:      Erasure{MaxTasks: 8, Weight: 0.5, Validate: true, SourcePatience: 5 * time.Second, ChecksumTimeout: 3 * time.Second},
		Scanners:     Scanners{Period: 504 * time.Hour, BytesPerSecond: 1 << 20, DirectoryInterval: 6 * time.Hour, DirectoryThreads: 1, MaxNotifications: 5},
		Monitoring:   Monitoring{TraceWrites: true, PauseInfo: time.Second, PauseWarn: 10 * time.Second, Busiest: 10, SpanRatio: 0.01},
		DiskBalancer: DiskBalancer{Enabled: true, BytesPerSecond: 10 << 20, MaxErrors: 5, TolerancePercent: 10, PlanValidity: 24 * time.Hour},
		Outliers:     Outliers{MinPeers: 10, MinPeerSamples: 1000, PeerFloor: 5 * time.Millisecond, MinDisks: 5, DiskFloor: 20 * time.Millisecond},
		Local: Local{
			SharedMemory: true, RevocationTimeout: 15 * time.Minute, RevocationPolling: 500 * time.Millisecond,
			LazyWriterInterval: time.Minute,
		},
		Engine: "auto",
		source: got.source, props: got.props,
		Security: got.Security, Web: got.Web, WebHDFS: got.WebHDFS, // These have tests of their own.
		Permissions: Permissions{Enabled: true, SuperuserGroup: "supergroup", StaticGroups: map[string][]string{"dr.who": nil}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestValues(t *testing.T) {
	const availableSpace = "dfs.datanode.fsdataset.volume.choosing.policy=" + datasetPackage + "AvailableSpaceVolumeChoosingPolicy"
	for _, tc := range []struct {
		pairs, field string
		want         any
		warning      string
	}{
		{"dfs.heartbeat.interval=2", "Reports.HeartbeatInterval", 2 * time.Second, ""},
		{"dfs.heartbeat.interval=1M", "Reports.HeartbeatInterval", time.Minute, ""},
		{"dfs.heartbeat.interval=9223372036854775807d", "Reports.HeartbeatInterval", forever, ""},
		{"dfs.heartbeat.interval=0", "Reports.HeartbeatInterval", minHeartbeat, "out of range"},
		{"dfs.blockreport.intervalMsec=0", "Reports.FullInterval", 6 * time.Hour, "not above 0"},
		{"dfs.blockreport.initialDelay=1d", "Reports.FullInitialDelay", time.Duration(0), "not below"},
		{"dfs.socket.timeout=0x10", "Transfer.ReadTimeout", 16 * time.Millisecond, ""},
		{"dfs.client.socket-timeout=-1", "Transfer.ReadTimeout", time.Duration(0), "out of range"},
		{"dfs.metrics.percentiles.intervals=60,300,60", "PercentileIntervals", []time.Duration{time.Minute, 5 * time.Minute}, ""},
		{"dfs.datanode.max.transfer.threads=010", "Transfer.MaxConnections", 10, ""},
		{"ipc.client.ping=false ipc.client.rpc-timeout.ms=0", "RPC.CallTimeout", time.Minute, ""},
		{"dfs.blocksize=1E", "Transfer.BlockSize", int64(1 << 60), ""},
		{"dfs.balance.bandwidthPerSec=5k", "Rates.Balancer", int64(5 << 10), ""},
		{"dfs.datanode.data.transfer.bandwidthPerSec=1", "Rates.Transfer", int64(1), ""},
		{"dfs.datanode.data.write.bandwidthPerSec=1", "Rates.Write", int64(1), ""},
		{"dfs.datanode.data.read.bandwidthPerSec=1", "Rates.Read", int64(1), ""},
		{"dfs.permissions=FALSE", "Permissions.Enabled", false, ""},
		{"dfs.permissions=no", "Permissions.Enabled", true, "using the default, true"},
		{"hadoop.user.group.static.mapping.overrides=a=x,y;b", "Permissions.StaticGroups", map[string][]string{"a": {"x", "y"}, "b": nil}, ""},
		{"dfs.datanode.address=[::1]:0", "Addresses.Data", "[::1]:0", ""},
		{"dfs.datanode.http.address=http://dn:80/", "Addresses.HTTP", "dn:80", ""},
		{"dfs.datanode.dns.interface=eth0", "Addresses.DNSInterface", "eth0", ""},
		{"dfs.datanode.dns.nameserver=a hadoop.security.dns.interface=eth1", "Addresses.DNSNameserver", "", ""},
		{"dfs.datanode.data.dir.perm=1750", "Storage.DirMode", 0o750 | fs.ModeSticky, ""},
		{"dfs.datanode.data.dir.perm=u=rwx,g=rx,o=", "Storage.DirMode", fs.FileMode(0o750), ""},
		{"dfs.datanode.data.dir.perm=a=rx,u+w", "Storage.DirMode", fs.FileMode(0o255), ""},
		{"dfs.data.dir=/a,/b,/c " + keyTolerated + "=-1", "Storage.FailedVolumesTolerated", -1, ""},
		{"dfs.data.dir=/a,/a/ " + keyTolerated + "=1", "Storage.FailedVolumesTolerated", 0, "listed twice"},
		{availableSpace, "Storage.Choosing", Choosing{AvailableSpace, 0, 10 << 30, 0.75}, ""},
		{availableSpace + " " + keyPreferenceFraction + "=2", "Storage.Choosing.PreferenceFraction", 1.0, "out of range"},
		{"dfs.datanode.lifeline.interval.seconds=1m", "Reports.LifelineInterval", time.Minute, ""},
		{"dfs.datanode.lifeline.interval.seconds=3", "Reports.LifelineInterval", 9 * time.Second, "not above"},
		{"dfs.datanode.disk.check.min.gap=250", "Storage.CheckGap", 250 * time.Millisecond, ""},
		{"dfs.datanode.scan.period.hours=0", "Scanners.Period", 504 * time.Hour, ""},
		{"dfs.datanode.scan.period.hours=-1", "Scanners.Period", time.Duration(0), ""},
		{"dfs.datanode.directoryscan.interval=-1", "Scanners.DirectoryInterval", time.Duration(0), ""},
		{"dfs.datanode.directoryscan.throttle.limit.ms.per.sec=100", "Scanners.DirectoryThrottle", 100 * time.Millisecond, ""},
		{"dfs.datanode.fileio.profiling.sampling.percentage=200", "Outliers.DiskSamplingPercent", 100, "out of range"},
		{"dfs.domain.socket.path=/run/dn._PORT", "Local.SocketPath", "", ""},
		{"dfs.domain.socket.path=/run/dn._PORT dfs.client.read.shortcircuit=true", "Local.SocketPath", "/run/dn._PORT", ""},
		{"dfs.datanode.max.locked.memory=2g", "Local.MaxLockedMemory", int64(2 << 30), ""},
		{"dfs.data.dir=/a " + keyCapacityRatios + "=[0.3]/a/", "Storage.Volumes", []Volume{{Dir: "/a", Type: hdfs.Disk, CapacityRatio: new(0.3)}}, ""},
		{"dfs.data.dir=/a " + keyCapacityRatios + "=[0.3]/b", "Storage.Volumes", []Volume{{Dir: "/a", Type: hdfs.Disk}}, "not a data directory"},
		{"ringnode.log.level=DEBUG", "LogLevel", slog.LevelDebug, ""},
		{"ringnode.loop=2", "Loops", 0, "no such key"},
		{"dfs.replication.max=many", "Loops", 0, ""},
		{"dfs.replication=many", "WebHDFS.Replication", 3, "WebHDFS uses the default"},
	} {
		t.Run(tc.pairs, func(t *testing.T) {
			node := mustLoad(t, siteOf(strings.Fields(tc.pairs)...))
			field := reflect.ValueOf(*node)
			for name := range strings.SplitSeq(tc.field, ".") {
				field = field.FieldByName(name)
			}
			if got := field.Interface(); !reflect.DeepEqual(got, tc.want) {
				t.Errorf("got %#v, want %#v", got, tc.want)
			}
			wantWarning(t, node, tc.warning)
		})
	}
}

func TestEveryBadValueIsReportedAtOnce(t *testing.T) {
	bad := []struct{ key, value, cause string }{
		{"dfs.heartbeat.interval", "1.5s", "want a whole number of seconds"},
		{"dfs.datanode.bp-ready.timeout", "3sm", "want a whole number of seconds"},
		{"dfs.client.socket-timeout", "60s", "want a whole number of milliseconds"},
		{"dfs.blocksize", "128MB", "want a whole number of bytes"},
		{"dfs.datanode.du.reserved", "8e", "the number is too large"},
		{"dfs.datanode.du.reserved.disk", "1g", "want a whole number, with no unit"},
		{"dfs.datanode.balance.max.concurrent.moves", "2147483648", "the number is too large"},
		{"dfs.datanode.max.xcievers", "0", "want a number from 1"},
		{"dfs.datanode.address", "9866", "want host:port"},
		{"dfs.datanode.ipc.address", "dn:65536", `want host:port, and "65536" is no port`},
		{"dfs.datanode.data.dir.perm", "rwx", "want permissions"},
		{keyTolerated, "1", "want -1"},
		{"dfs.datanode.fsdataset.volume.choosing.policy", "com.example.Policy", "ringnode runs no Java classes"},
		{"dfs.datanode.fsdataset.factory", "com.example.Factory", "ringnode runs no Java classes"},
		{keyCapacityRatios, "[30]/a", "want a share from 0 to 1"},
		{"ringnode.engine", "kqueue", "want one of auto, io_uring, epoll"},
		{"ringnode.loops", "-1", "want a number from 0"},

		{"hadoop.security.authentication", "kerbros", "want one of simple"},
		{"hadoop.security.authorization", "1", "want true or false"},
		{"hadoop.rpc.protection", "private", "want one of"},
		{"dfs.block.access.token.enable", "ture", "want true or false"},
		{"dfs.encrypt.data.transfer", "${encrypt}", "${encrypt} has no value"},
		{"dfs.data.transfer.protection", "none", "want one of"},
		{"dfs.http.policy", "HTTPS", "want one of"},
		{"dfs.datanode.synconclose", "yes", "want true or false"},
	}
	var pairs []string
	for _, b := range bad {
		pairs = append(pairs, b.key+"="+b.value)
	}
	_, err := siteOf(pairs...).load(t)
	for i, b := range bad {
		wantError(t, err, fmt.Sprintf("hdfs-site.xml:%d: %s = %q: %s", i+2, b.key, b.value, b.cause))
	}
	if lines := strings.Count(fmt.Sprint(err), "\n") + 1; lines != len(bad) {
		t.Errorf("got %d errors, want %d", lines, len(bad))
	}
}

func TestHarmlessSettingsOnlyWarn(t *testing.T) {
	for pairs, warning := range map[string]string{
		"dfs.client.read.shortcircuit=true":                                     "dfs.domain.socket.path is not set",
		"dfs.client.read.shortcircuit=false dfs.datanode.max.locked.memory=0":   "",
		"dfs.pipeline.ecn=true":                                                 "congestion",
		"dfs.datanode.scan.period.hours=-1":                                     "",
		"hadoop.rpc.protection=privacy":                                         "no effect",
		"hadoop.security.authentication=SIMPLE dfs.encrypt.data.transfer=false": "",
		"hadoop.security.group.mapping=a.ShellBasedUnixGroupsMapping":           "",
		"hadoop.security.group.mapping=a.LdapGroupsMapping":                     "group mappings",
	} {
		wantWarning(t, mustLoad(t, siteOf(strings.Fields(pairs)...)), warning)
	}
}

func TestDataDirs(t *testing.T) {
	for _, tc := range []struct{ value, want, warning string }{
		{"\n /a,\n /b\n/c ,,[ssd] /d/,[]/e/../f//g,/a,", "DISK /a;DISK /b;DISK /c;SSD /d;DISK /f/g;", ""},
		{"file:/a,[ARCHIVE]file:///b c,file://localhost/d#e?f", "DISK /a;ARCHIVE /b c;DISK /d#e?f;", ""},
		{"file:///a%20b", "DISK /a%20b;", "decodes no % escapes"},
		{"file://data/dn", "DISK /dn;", "host name"},
		{"/a,[SSD]file:///a/", "DISK /a;", "listed twice"},
		{"/a /b", "DISK /a /b;", "one directory"},
		{"[RAM_DISK]/a", "RAM_DISK /a;", ""},
	} {
		node, got := mustLoad(t, siteOf(KeyDataDir+"="+tc.value)), ""
		for _, v := range node.Storage.Volumes {
			got += fmt.Sprintf("%v %s;", v.Type, v.Dir)
		}
		if got != tc.want {
			t.Errorf("%q: got %q, want %q", tc.value, got, tc.want)
		}
		wantWarning(t, node, tc.warning)
	}
	for value, want := range map[string]string{
		" , ": "at least one", "[FLASH]/a": "FLASH", "[PROVIDED]remote:///a": "PROVIDED", "hdfs://nn/a": "local path",
		"file:a": "local path", "file://data": "no directory", "[ SSD ]/a": "will not create", "${disk}/a": "${disk} has no value",
	} {
		_, err := siteOf(KeyDataDir + "=" + value).load(t)
		wantError(t, err, "hdfs-site.xml:2: "+KeyDataDir, want)
	}
}

func TestOddDataDirIsUsedIfItExists(t *testing.T) {
	f := siteOf(KeyDataDir + "=$DIR/${disk}")
	f["${disk}/current/VERSION"] = ""
	if dir := mustLoad(t, f).Storage.Volumes[0].Dir; !strings.HasSuffix(dir, "/${disk}") {
		t.Errorf("got %s", dir)
	}
}

func TestReservedSpace(t *testing.T) {
	for calculator, want := range map[string]string{
		"Absolute":     "[1 2 3 1024]",
		"Percentage":   "[500 100 500 100]",
		"Conservative": "[500 100 500 1024]",
		"Aggressive":   "[1 2 3 100]",
	} {
		node := mustLoad(t, siteOf(keyCalculator+"="+calculatorClass+calculator, KeyDataDir+"=[SSD]file:///a/,/b,[SSD]/c,/d",
			keyReservedBytes+"=1k", keyReservedBytes+".ssd=3", keyReservedBytes+"./b=2", keyReservedBytes+"./a=9", keyReservedBytes+"./a.ssd=1",
			keyReservedPercent+"=10", keyReservedPercent+".ssd=50"))
		var got []int64
		for _, v := range node.Storage.Volumes {
			got = append(got, v.Reserved.Of(1000))
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, want %s", calculator, got, want)
		}
	}
	if got := (Reserved{Percent: 100}).Of(math.MaxInt64); got != math.MaxInt64 {
		t.Errorf("all of the largest disk is %d", got)
	}
}
