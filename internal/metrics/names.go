package metrics

import (
	"strings"
	"time"
)

// Counter names a number that only grows.
type Counter int

// The counters, named as the attributes of Hadoop's DataNodeActivity bean.
const (
	BytesRead Counter = iota
	BytesWritten
	RemoteBytesRead
	RemoteBytesWritten
	TotalReadTime
	TotalWriteTime
	BlocksRead
	BlocksWritten
	BlocksReplicated
	ReadsFromLocalClient
	ReadsFromRemoteClient
	WritesFromLocalClient
	WritesFromRemoteClient
	FsyncCount
	DatanodeNetworkErrors
	PacketsReceived
	PacketsSlowWriteToMirror
	PacketsSlowWriteToDisk
	PacketsSlowWriteToOsCache
	SlowFlushOrSyncCount
	SlowAckToUpstreamCount
	ReplaceBlockOpOnSameHost
	ReplaceBlockOpOnSameMount
	ReplaceBlockOpToOtherHost
	NumProcessedCommands
	BlocksGetLocalPathInfo
	EcReconstructionTasks
	EcFailedReconstructionTasks
	EcInvalidReconstructionTasks
	EcDecodingTimeNanos
	EcReconstructionBytesRead
	EcReconstructionRemoteBytesRead
	EcReconstructionBytesWritten
	EcReconstructionReadTimeMillis
	EcReconstructionDecodingTimeMillis
	EcReconstructionValidateTimeMillis
	EcReconstructionWriteTimeMillis

	// NumCounters is the number of counters, for ranging over them.
	NumCounters
)

var counterNames = [NumCounters]string{
	BytesRead:                          "BytesRead",
	BytesWritten:                       "BytesWritten",
	RemoteBytesRead:                    "RemoteBytesRead",
	RemoteBytesWritten:                 "RemoteBytesWritten",
	TotalReadTime:                      "TotalReadTime",
	TotalWriteTime:                     "TotalWriteTime",
	BlocksRead:                         "BlocksRead",
	BlocksWritten:                      "BlocksWritten",
	BlocksReplicated:                   "BlocksReplicated",
	ReadsFromLocalClient:               "ReadsFromLocalClient",
	ReadsFromRemoteClient:              "ReadsFromRemoteClient",
	WritesFromLocalClient:              "WritesFromLocalClient",
	WritesFromRemoteClient:             "WritesFromRemoteClient",
	FsyncCount:                         "FsyncCount",
	DatanodeNetworkErrors:              "DatanodeNetworkErrors",
	PacketsReceived:                    "PacketsReceived",
	PacketsSlowWriteToMirror:           "PacketsSlowWriteToMirror",
	PacketsSlowWriteToDisk:             "PacketsSlowWriteToDisk",
	PacketsSlowWriteToOsCache:          "PacketsSlowWriteToOsCache",
	SlowFlushOrSyncCount:               "SlowFlushOrSyncCount",
	SlowAckToUpstreamCount:             "SlowAckToUpstreamCount",
	ReplaceBlockOpOnSameHost:           "ReplaceBlockOpOnSameHost",
	ReplaceBlockOpOnSameMount:          "ReplaceBlockOpOnSameMount",
	ReplaceBlockOpToOtherHost:          "ReplaceBlockOpToOtherHost",
	NumProcessedCommands:               "NumProcessedCommands",
	BlocksGetLocalPathInfo:             "BlocksGetLocalPathInfo",
	EcReconstructionTasks:              "EcReconstructionTasks",
	EcFailedReconstructionTasks:        "EcFailedReconstructionTasks",
	EcInvalidReconstructionTasks:       "EcInvalidReconstructionTasks",
	EcDecodingTimeNanos:                "EcDecodingTimeNanos",
	EcReconstructionBytesRead:          "EcReconstructionBytesRead",
	EcReconstructionRemoteBytesRead:    "EcReconstructionRemoteBytesRead",
	EcReconstructionBytesWritten:       "EcReconstructionBytesWritten",
	EcReconstructionReadTimeMillis:     "EcReconstructionReadTimeMillis",
	EcReconstructionDecodingTimeMillis: "EcReconstructionDecodingTimeMillis",
	EcReconstructionValidateTimeMillis: "EcReconstructionValidateTimeMillis",
	EcReconstructionWriteTimeMillis:    "EcReconstructionWriteTimeMillis",
}

func (c Counter) String() string { return counterNames[c] }

// isTime reports whether the counter is added to in nanoseconds, and shown in milliseconds.
func (c Counter) isTime() bool {
	return c == TotalReadTime || c == TotalWriteTime || strings.HasSuffix(c.String(), "TimeMillis")
}

// Rate names an operation whose runs are counted and timed.
type Rate int

// The rates, named as the attributes of Hadoop's DataNodeActivity bean without their NumOps and AvgTime.
const (
	ReadBlockOp Rate = iota
	WriteBlockOp
	CopyBlockOp
	ReplaceBlockOp
	BlockChecksumOp
	Heartbeats
	HeartbeatsTotal
	Lifelines
	CacheReports
	BlockReports
	BlockReportsCreateCostMills
	IncrementalBlockReports
	ProcessedCommandsOp
	CreateRbwOp
	RecoverRbwOp
	CreateTemporaryOp
	ConvertTemporaryToRbwOp
	FinalizeBlockOp
	UnfinalizeBlockOp
	CheckAndUpdateOp
	UpdateReplicaUnderRecoveryOp
	PacketAckRoundTripTimeNanos
	FlushNanos
	FsyncNanos
	SendDataPacketBlockedOnNetworkNanos
	SendDataPacketTransferNanos
	ReadTransferRate // No time: each of its nanoseconds stands for a byte a second.

	// NumRates is the number of rates, for ranging over them.
	NumRates
)

var rates = [NumRates]struct {
	name string
	unit time.Duration
}{
	ReadBlockOp:                         {"ReadBlockOp", time.Millisecond},
	WriteBlockOp:                        {"WriteBlockOp", time.Millisecond},
	CopyBlockOp:                         {"CopyBlockOp", time.Millisecond},
	ReplaceBlockOp:                      {"ReplaceBlockOp", time.Millisecond},
	BlockChecksumOp:                     {"BlockChecksumOp", time.Millisecond},
	Heartbeats:                          {"Heartbeats", time.Millisecond},
	HeartbeatsTotal:                     {"HeartbeatsTotal", time.Millisecond},
	Lifelines:                           {"Lifelines", time.Millisecond},
	CacheReports:                        {"CacheReports", time.Millisecond},
	BlockReports:                        {"BlockReports", time.Millisecond},
	BlockReportsCreateCostMills:         {"BlockReportsCreateCostMills", time.Millisecond},
	IncrementalBlockReports:             {"IncrementalBlockReports", time.Millisecond},
	ProcessedCommandsOp:                 {"ProcessedCommandsOp", time.Millisecond},
	CreateRbwOp:                         {"CreateRbwOp", time.Millisecond},
	RecoverRbwOp:                        {"RecoverRbwOp", time.Millisecond},
	CreateTemporaryOp:                   {"CreateTemporaryOp", time.Millisecond},
	ConvertTemporaryToRbwOp:             {"ConvertTemporaryToRbwOp", time.Millisecond},
	FinalizeBlockOp:                     {"FinalizeBlockOp", time.Millisecond},
	UnfinalizeBlockOp:                   {"UnfinalizeBlockOp", time.Millisecond},
	CheckAndUpdateOp:                    {"CheckAndUpdateOp", time.Millisecond},
	UpdateReplicaUnderRecoveryOp:        {"UpdateReplicaUnderRecoveryOp", time.Millisecond},
	PacketAckRoundTripTimeNanos:         {"PacketAckRoundTripTimeNanos", time.Nanosecond},
	FlushNanos:                          {"FlushNanos", time.Nanosecond},
	FsyncNanos:                          {"FsyncNanos", time.Nanosecond},
	SendDataPacketBlockedOnNetworkNanos: {"SendDataPacketBlockedOnNetworkNanos", time.Nanosecond},
	SendDataPacketTransferNanos:         {"SendDataPacketTransferNanos", time.Nanosecond},
	ReadTransferRate:                    {"ReadTransferRate", time.Nanosecond},
}

func (r Rate) String() string { return rates[r].name }

// Unit is the unit in which Hadoop shows the rate's times.
func (r Rate) Unit() time.Duration { return rates[r].unit }
