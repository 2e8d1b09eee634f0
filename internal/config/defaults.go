package config

// The defaults of the keys that ringnode reads, in Hadoop's own syntax, since ${...} can
// refer to them. Which table holds a key matters: see loadProperties.

// baseDefaults lie under every file: those of core-default.xml, of Hadoop's code, and ours.
var baseDefaults = map[string]string{
	"fs.defaultFS":   "file:///",
	"hadoop.tmp.dir": "/tmp/hadoop-${user.name}",
	"hadoop.user.group.static.mapping.overrides": "dr.who=;",

	"hadoop.security.groups.cache.secs":            "300",
	"security.service.authorization.default.acl":   "*",
	"security.service.authorization.default.hosts": "*",

	keyFilters:                           "org.apache.hadoop.http.lib.StaticUserWebFilter",
	"hadoop.http.staticuser.user":        "dr.who",
	"hadoop.prometheus.endpoint.enabled": "false",

	keyWebAuthentication + "kerberos.keytab":             "${user.home}/hadoop.keytab",
	keyWebAuthentication + "kerberos.principal":          "HTTP/_HOST@LOCALHOST",
	keyWebAuthentication + "signature.secret.file":       "${user.home}/hadoop-http-auth-signature-secret",
	keyWebAuthentication + "simple.anonymous.allowed":    "true",
	keyWebAuthentication + "token.max-inactive-interval": "-1",
	keyWebAuthentication + "token.validity":              "36000",

	"ipc.client.connect.timeout":   "20000",
	"ipc.client.ping":              "true",
	"ipc.client.rpc-timeout.ms":    "120000",
	"ipc.maximum.data.length":      "134217728",
	"ipc.maximum.response.length":  "134217728",
	"ipc.ping.interval":            "60000",
	"ipc.server.listen.queue.size": "256",

	"dfs.datanode.duplicate.replica.deletion":     "true",
	"dfs.datanode.ec.reconstruction.validation":   "true",
	"dfs.datanode.min.supported.namenode.version": "2.1.0-beta",
	"dfs.datanode.non.local.lazy.persist":         "false",
	"dfs.datanode.synconclose":                    "false",
	"dfs.datanode.xceiver.stop.timeout.millis":    "60000",

	"jvm.pause.info-threshold.ms": "1000",
	"jvm.pause.warn-threshold.ms": "10000",

	"ringnode.log.clienttrace":  "writes",
	"ringnode.log.format":       "text",
	"ringnode.metrics.busiest":  "10",
	"ringnode.tracing.endpoint": "",
	"ringnode.tracing.ratio":    "0.01",

	"ringnode.log.level":            "info",
	"ringnode.webhdfs.idle.timeout": "30m",
	keyWebHDFSNameNodes:             "",
	"ringnode.engine":               "auto",
	"ringnode.loops":                "0",
}

// hdfsDefaults are those of hdfs-default.xml, which Hadoop reads after core-site.xml.
// The switches that protect data are left out, so that no file asks for one unheard.
var hdfsDefaults = map[string]string{
	"dfs.datanode.address":               "0.0.0.0:9866",
	"dfs.datanode.ipc.address":           "0.0.0.0:9867",
	"dfs.datanode.http.address":          "0.0.0.0:9864",
	"dfs.datanode.https.address":         "0.0.0.0:9865",
	"dfs.datanode.dns.interface":         "default",
	"dfs.datanode.dns.nameserver":        "default",
	"dfs.datanode.use.datanode.hostname": "false",

	"dfs.blocksize":                                 "134217728",
	"dfs.client.socket-timeout":                     "60000",
	"dfs.data.transfer.max.packet.size":             "16777216",
	"dfs.data.transfer.server.tcpnodelay":           "true",
	"dfs.datanode.block-pinning.enabled":            "false",
	"dfs.datanode.bp-ready.timeout":                 "20",
	"dfs.datanode.max.transfer.threads":             "4096",
	"dfs.datanode.oob.timeout-ms":                   "1500,0,0,0",
	"dfs.datanode.restart.replica.expiration":       "50",
	"dfs.datanode.slow.io.warning.threshold.ms":     "300",
	"dfs.datanode.socket.reuse.keepalive":           "4000",
	"dfs.datanode.socket.write.timeout":             "480000",
	"dfs.datanode.transfer.socket.recv.buffer.size": "0",
	"dfs.datanode.transfer.socket.send.buffer.size": "0",
	"dfs.datanode.transferTo.allowed":               "true",

	"dfs.checksum.ec.socket-timeout":                            "3000",
	"dfs.datanode.ec.reconstruct.read.bandwidthPerSec":          "0",
	"dfs.datanode.ec.reconstruct.write.bandwidthPerSec":         "0",
	"dfs.datanode.ec.reconstruction.stripedread.timeout.millis": "5000",
	"dfs.datanode.ec.reconstruction.threads":                    "8",
	"dfs.datanode.ec.reconstruction.xmits.weight":               "0.5",

	"dfs.datanode.readahead.bytes":          "4194304",
	"dfs.datanode.drop.cache.behind.reads":  "false",
	"dfs.datanode.drop.cache.behind.writes": "false",
	"dfs.datanode.sync.behind.writes":       "false",

	"dfs.datanode.balance.bandwidthPerSec":       "100m",
	"dfs.datanode.balance.max.concurrent.moves":  "100",
	"dfs.datanode.data.read.bandwidthPerSec":     "0",
	"dfs.datanode.data.transfer.bandwidthPerSec": "0",
	"dfs.datanode.data.write.bandwidthPerSec":    "0",

	"dfs.namenode.full.block.report.lease.length.ms": "300000",
	"dfs.cachereport.intervalMsec":                   "10000",
	"dfs.datanode.nameservices.resolution-enabled":   "false",
	"dfs.heartbeat.interval":                         "3",
	"dfs.blockreport.incremental.intervalMsec":       "0",
	"dfs.blockreport.initialDelay":                   "0",
	"dfs.blockreport.intervalMsec":                   "21600000",
	"dfs.blockreport.split.threshold":                "1000000",

	KeyDataDir:                   "file://${hadoop.tmp.dir}/dfs/data",
	"dfs.datanode.data.dir.perm": "700",
	keyTolerated:                 "0",
	keyReservedBytes:             "0",
	keyReservedPercent:           "0",
	keyCalculator:                calculatorClass + "Absolute",
	keyAdditionalSpace:           "1073741824",
	keyBalancedThreshold:         "10737418240",
	keyPreferenceFraction:        "0.75f",

	"dfs.datanode.disk.check.min.gap":        "15m",
	"dfs.datanode.disk.check.timeout":        "10m",
	"dfs.datanode.same-disk-tiering.enabled": "false",
	keyArchiveShare:                          "0.0",

	"dfs.block.scanner.skip.recent.accessed":               "false",
	"dfs.block.scanner.volume.bytes.per.second":            "1048576",
	"dfs.datanode.directoryscan.interval":                  "21600",
	"dfs.datanode.directoryscan.max.notify.count":          "5",
	"dfs.datanode.directoryscan.threads":                   "1",
	"dfs.datanode.directoryscan.throttle.limit.ms.per.sec": "1000",
	"dfs.datanode.scan.period.hours":                       "504",

	"dfs.disk.balancer.block.tolerance.percent":       "10",
	"dfs.disk.balancer.enabled":                       "true",
	"dfs.disk.balancer.max.disk.errors":               "5",
	"dfs.disk.balancer.max.disk.throughputInMBperSec": "10",
	"dfs.disk.balancer.plan.valid.interval":           "1d",

	"dfs.datanode.fileio.profiling.sampling.percentage":       "0",
	"dfs.datanode.max.slowdisks.to.exclude":                   "0",
	"dfs.datanode.min.outlier.detection.disks":                "5",
	"dfs.datanode.min.outlier.detection.nodes":                "10",
	"dfs.datanode.outliers.report.interval":                   "30m",
	"dfs.datanode.peer.metrics.min.outlier.detection.samples": "1000",
	"dfs.datanode.peer.stats.enabled":                         "false",
	"dfs.datanode.slowdisk.low.threshold.ms":                  "20",
	"dfs.datanode.slowpeer.low.threshold.ms":                  "5",

	"dfs.client.domain.socket.data.traffic":                      "false",
	"dfs.client.read.shortcircuit":                               "false",
	"dfs.client.use.legacy.blockreader.local":                    "false",
	"dfs.datanode.cache.revocation.polling.ms":                   "500",
	"dfs.datanode.cache.revocation.timeout.ms":                   "900000",
	"dfs.datanode.lazywriter.interval.sec":                       "60",
	"dfs.datanode.max.locked.memory":                             "0",
	"dfs.short.circuit.shared.memory.watcher.interrupt.check.ms": "60000",

	"dfs.xframe.enabled": "true",
	"dfs.xframe.value":   "SAMEORIGIN",

	"dfs.bytes-per-checksum":                      "512",
	"dfs.checksum.type":                           "CRC32C",
	"dfs.client.ec.write.failed.blocks.tolerated": "-1",
	"dfs.replication":                             "3",
	"dfs.webhdfs.user.provider.user.pattern":      "^[A-Za-z_][A-Za-z0-9._-]*[$]?$",
	keyCSRF + "browser-useragents-regex":          "^Mozilla.*,^Opera.*",
	keyCSRF + "custom-header":                     "X-XSRF-HEADER",
	keyCSRF + "methods-to-ignore":                 "GET,OPTIONS,HEAD,TRACE",
	keyReplaceNode + "enable":                     "true",

	"dfs.permissions.enabled":        "true",
	"dfs.permissions.superusergroup": "supergroup",
}

// oldNames gives today's name for the keys that Hadoop has renamed.
var oldNames = map[string]string{
	"dfs.balance.bandwidthPerSec":   "dfs.datanode.balance.bandwidthPerSec",
	"dfs.block.size":                "dfs.blocksize",
	"dfs.data.dir":                  KeyDataDir,
	"dfs.datanode.max.xcievers":     "dfs.datanode.max.transfer.threads",
	"dfs.federation.nameservice.id": "dfs.nameservice.id",
	"dfs.federation.nameservices":   "dfs.nameservices",
	"dfs.name.dir":                  "dfs.namenode.name.dir",
	"dfs.permissions":               "dfs.permissions.enabled",
	"dfs.permissions.supergroup":    "dfs.permissions.superusergroup",
	"dfs.socket.timeout":            "dfs.client.socket-timeout",
	"fs.default.name":               KeyDefaultFS,
	"io.bytes.per.checksum":         "dfs.bytes-per-checksum",
	"slave.host.name":               "dfs.datanode.hostname",
}
