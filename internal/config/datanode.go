package config

import (
	"io/fs"
	"log/slog"
	"time"

	"ringnode/internal/hdfs"
)

// DataNode is everything that a DataNode is told, with Hadoop's defaults filled in.
// No duration or size is negative. A timeout or bandwidth of 0 means no limit.
type DataNode struct {
	Addresses    Addresses
	RPC          RPC
	Transfer     Transfer
	PageCache    PageCache
	Rates        Rates
	Nameservices []Nameservice // At least one.
	Reports      Reports
	Storage      Storage
	Erasure      Erasure
	Scanners     Scanners
	DiskBalancer DiskBalancer
	Outliers     Outliers
	Local        Local
	Permissions  Permissions
	Security     Security
	Monitoring   Monitoring
	Web          Web
	WebHDFS      WebHDFS

	Loops    int    // Event loops; 0 is one for each CPU.
	Engine   string // What they do their I/O with: auto, io_uring or epoll.
	LogLevel slog.Level

	PercentileIntervals []time.Duration // The windows over which /jmx shows percentiles.

	// Warnings are for the operator: settings that have no effect, or not the one meant.
	Warnings []string

	source Source      // For reading the files again.
	props  *properties // What the fields were read from.
}

// Addresses says where the node listens and what it calls itself.
type Addresses struct {
	Data, IPC   string // host:port, as net.Listen takes it. Port 0 is any.
	HTTP, HTTPS string // Likewise, or empty for one that is not served.
	Backlog     int    // Of the data and IPC ports.

	HostName       string // Empty: find it through DNSInterface.
	DNSInterface   string // The interface whose address gives the name. Empty: the host's own name.
	DNSNameserver  string // The server to ask for that name. Empty: the system's resolver.
	DialByHostName bool   // Reach other DataNodes by name, not by IP address.
}

// RPC tunes Hadoop RPC, as client and as server.
type RPC struct {
	MaxRequestSize  int // Of a frame that a server takes, the NameNode's included.
	MaxResponseSize int // Of a frame that a client takes; 0 is no limit.

	ConnectTimeout time.Duration
	CallTimeout    time.Duration // For NameNodes. Calls between DataNodes use Transfer.ReadTimeout.
	PingInterval   time.Duration // 0: no pings.
}

// Transfer tunes the data port.
type Transfer struct {
	MaxConnections    int
	MaxPacketSize     int
	SendBufferSize    int   // 0: the kernel decides.
	ReceiveBufferSize int   // 0: the kernel decides.
	BlockSize         int64 // Space to reserve for a replica whose size is not given.

	ReadTimeout       time.Duration
	WriteTimeout      time.Duration
	KeepAlive         time.Duration // How long a connection may idle between ops; 0: one op a connection.
	PoolReadyTimeout  time.Duration // How long a request waits for its pool's registration.
	RestartAckTimeout time.Duration // For the out-of-band ack that announces a restart.
	RestartExpiry     time.Duration // How long after that a replica still comes back as RBW.
	SlowIOThreshold   time.Duration

	NoDelay  bool
	ZeroCopy bool // dfs.datanode.transferTo.allowed
	Pinning  bool
}

// PageCache says how block data should use the kernel's cache.
type PageCache struct {
	Readahead        int64
	DropBehindReads  bool
	DropBehindWrites bool
	SyncBehindWrites bool
	SyncOnClose      bool
}

// Rates holds the node's throttles, in bytes a second.
type Rates struct {
	Balancer, Transfer, Write, Read int64
	MaxMovers                       int // Balancer moves at once; 0 refuses all.
}

// Nameservice is the NameNodes of one block pool.
type Nameservice struct {
	ID        string     // Empty in a cluster that names none.
	NameNodes []NameNode // At least one.
	Resolve   bool       // Each address of a NameNode's name is a NameNode of its own.
}

// NameNode is one NameNode of a nameservice.
type NameNode struct {
	ID       string // Empty without HA.
	Address  string // host:port, unresolved: the service RPC address if there is one.
	Lifeline string // host:port, or empty.
}

// Reports says what NameNodes are told, and when.
type Reports struct {
	HeartbeatInterval   time.Duration // Above 0.
	FullInterval        time.Duration // Above 0.
	FullInitialDelay    time.Duration // Below FullInterval.
	IncrementalInterval time.Duration
	LifelineInterval    time.Duration // Above HeartbeatInterval.
	LeaseLifetime       time.Duration // How long a NameNode honours a lease for a full report.
	CacheInterval       time.Duration // Above 0.
	OutliersInterval    time.Duration // Above 0.
	SplitThreshold      int64         // With this many replicas or more, a full report is one call a storage.
	MinNameNodeVersion  string
}

// Storage describes the volumes and how they are used.
type Storage struct {
	Volumes                []Volume // At least one, and no directory twice.
	DirMode                fs.FileMode
	FailedVolumesTolerated int // 0 to len(Volumes)-1, or -1 for all but one of however many there come to be.
	Choosing               Choosing
	WriterStopTimeout      time.Duration // How long recovery waits for a writer.
	ReplicaCacheRoot       string        // Where Java keeps its replica lists. Empty: in each pool's directory.
	DeleteDuplicates       bool
	Rollback               bool // From the command line: undo an upgrade at the start.

	CheckGap     time.Duration // The least time between two checks of a disk.
	CheckTimeout time.Duration // A disk that takes longer over a check has failed. Above 0.

	SameDiskTiering   bool
	ReserveForArchive float64 // ARCHIVE's share of a disk that has two tiers, 0 to 1.
}

// Volume is one data directory.
type Volume struct {
	Dir      string // Absolute and clean.
	Type     hdfs.StorageType
	Reserved Reserved

	CapacityRatio *float64 // The volume's share of its disk under same-disk tiering, if one is set.

	// Filesystem, if set, is the device that Dir must be on, as df names it. A directory
	// on another device is skipped: its disk is not mounted.
	Filesystem string
}

// Reserved is the space that a volume leaves to others.
type Reserved struct {
	Bytes   int64 // 0 if the configured calculator ignores it.
	Percent int64 // Of the disk's size, 0 to 100; 0 if the calculator ignores it.
	Smaller bool  // Take the smaller of the two, not the larger.
}

// Of gives the bytes reserved on a disk of the given size.
func (r Reserved) Of(diskSize int64) int64 {
	share := diskSize/100*r.Percent + diskSize%100*r.Percent/100
	if r.Smaller {
		return min(r.Bytes, share)
	}
	return max(r.Bytes, share)
}

// Policy is a way to choose the volume for a new replica.
type Policy uint8

// Hadoop's volume choosing policies.
const (
	RoundRobin Policy = iota
	AvailableSpace
)

// Choosing is a Policy with its settings.
type Choosing struct {
	Policy             Policy
	AdditionalSpace    int64   // RoundRobin: what must stay free beyond the block.
	BalancedThreshold  int64   // AvailableSpace: free space within this of each other counts as even.
	PreferenceFraction float64 // AvailableSpace: the weight of the emptier volumes, 0 to 1.
}

// Scanners tunes the search for damage.
type Scanners struct {
	Period         time.Duration // In which each replica is verified once; 0 is never.
	BytesPerSecond int64         // For each volume; 0 turns its scanner off.
	SkipRecent     bool          // Pass over replicas that were read within Period.

	DirectoryInterval time.Duration // Between comparisons of disk and memory; 0 is never.
	DirectoryThreads  int           // Volumes listed at once.
	DirectoryThrottle time.Duration // Of each second, how long a listing may run; 0 is all.
	MaxNotifications  int64         // Of vanished replicas, between two full reports.
}

// DiskBalancer tunes moves between this node's volumes.
type DiskBalancer struct {
	Enabled          bool
	BytesPerSecond   int64
	MaxErrors        int64
	TolerancePercent int64
	PlanValidity     time.Duration
}

// Outliers says when a peer or a disk counts as slow.
type Outliers struct {
	Peers          bool
	MinPeers       int
	MinPeerSamples int64
	PeerFloor      time.Duration // No peer faster than this is slow.

	DiskSamplingPercent int // 0 times no disk.
	MinDisks            int
	DiskFloor           time.Duration
	MaxDisksAvoided     int // The slowest get no new replicas.
}

// Local is what serves clients on the same host, and from memory.
type Local struct {
	SocketPath   string // With _PORT for the data port. Empty: no domain socket.
	ShortCircuit bool
	SharedMemory bool     // Clients get slots, which tell them of changes to a replica.
	PathUsers    []string // Who may ask for the paths of a replica's files.

	MaxLockedMemory   int64
	RevocationTimeout time.Duration
	RevocationPolling time.Duration // Above 0.

	LazyWriterInterval  time.Duration // Above 0.
	NonLocalLazyPersist bool
}

// Permissions says who may administer the node.
type Permissions struct {
	Enabled        bool // False: everyone is a superuser.
	SuperuserGroup string
	StaticGroups   map[string][]string // The groups of these users, in place of the system's.
}
