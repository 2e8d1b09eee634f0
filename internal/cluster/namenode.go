package cluster

import (
	"context"
	"embed"
	"fmt"
	"net/url"
	"os/user"
	"path/filepath"
	"strings"
	"time"

	"ringnode/internal/hdfs"
)

//go:embed Launcher.java Journals.java
var launcherSource embed.FS

// NameNode is Apache's NameNode.
type NameNode struct {
	*daemon
	Nameservice, ID string // Empty in a cluster that names none, and without HA.
	Addr, HTTPAddr  string
	HTTPSAddr       string // Empty without Kerberos.
	// ServiceAddr is for DataNodes. It is Addr, and LifelineAddr is empty, unless [Nameservice.SeparatePorts] is set.
	ServiceAddr, LifelineAddr string

	Conf Conf     // Wins over the cluster's, and may be changed between starts.
	Args []string // Given at each start, such as "-upgrade".

	cluster *Cluster
}

// URI returns the name of the NameNode's file system.
func (nn *NameNode) URI() string {
	if nn.ID != "" {
		return "hdfs://" + nn.Nameservice
	}
	return "hdfs://" + nn.Addr
}

// NameDir holds its image and edits.
func (nn *NameNode) NameDir() string { return filepath.Join(nn.cluster.Dir, nn.name, "name") }

// Launch starts a NameNode process and does not wait for it. One of an HA nameservice starts as a standby.
func (nn *NameNode) Launch() error {
	jvm := nn.cluster.JVM()
	jvm.LogLevel, jvm.ConfDir = "INFO", filepath.Join(nn.cluster.Dir, nn.name, "conf")
	if err := nn.cluster.conf.With(nn.Conf).write(jvm.ConfDir); err != nil {
		return err
	}
	cmd, err := jvm.Program(context.Background(), launcherSource, "Launcher", nn.Args...)
	if err != nil {
		return err
	}
	return nn.launch(cmd)
}

// Start starts a NameNode that was stopped or killed, and waits until the cluster is ready again.
func (nn *NameNode) Start(ctx context.Context) error {
	if err := nn.Launch(); err != nil {
		return err
	}
	return nn.cluster.WaitReady(ctx)
}

// Restart is Stop, then Start.
func (nn *NameNode) Restart(ctx context.Context) error {
	if err := nn.Stop(); err != nil {
		return err
	}
	return nn.Start(ctx)
}

// Bean decodes the first of the NameNode's JMX beans that matches a name or pattern into value.
func (nn *NameNode) Bean(ctx context.Context, name string, value any) error {
	return getBean(ctx, nn.HTTPAddr, name, value)
}

// State is the NameNode's summary of the cluster.
type State struct {
	FSState                     string // "Operational" or "safeMode".
	BlocksTotal                 int64
	CapacityUsed                int64
	LowRedundancyBlocks         int64
	PendingReconstructionBlocks int64
	PendingDeletionBlocks       int64
	NumLiveDataNodes            int
	NumDeadDataNodes            int
	NumDecomLiveDataNodes       int
	VolumeFailuresTotal         int
}

// State returns the NameNode's current summary.
func (nn *NameNode) State(ctx context.Context) (State, error) {
	var state State
	err := nn.Bean(ctx, "Hadoop:service=NameNode,name=FSNamesystemState", &state)
	return state, err
}

// lastReports returns, by the data address of each live node, when its last full block report was processed.
func (nn *NameNode) lastReports(ctx context.Context) (map[string]time.Time, error) {
	var bean struct {
		LastReports []struct {
			Key   string
			Value int64
		}
	}
	err := nn.Bean(ctx, "Launcher:name=Reports", &bean)
	times := make(map[string]time.Time)
	for _, report := range bean.LastReports {
		times[report.Key] = time.UnixMilli(report.Value)
	}
	return times, err
}

// LiveNode is what a NameNode's page says of a DataNode.
type LiveNode struct {
	XferAddr, InfoSecureAddr, AdminState string
	LastContact                          int // Whole seconds ago.
	Capacity, Used, Remaining, NumBlocks int64
	VolFails                             int
	FailedStorageIDs                     []string // Locations, despite the name.
	EstimatedCapacityLostTotal           int64
}

// LiveNodes returns them by their data addresses.
func (nn *NameNode) LiveNodes(ctx context.Context) (map[string]LiveNode, error) {
	var bean struct{ LiveNodes string }
	if err := nn.Bean(ctx, "Hadoop:service=NameNode,name=NameNodeInfo", &bean); err != nil {
		return nil, err
	}
	var byName map[string]LiveNode
	if err := decode([]byte(bean.LiveNodes), &byName); err != nil {
		return nil, err
	}
	byAddr := make(map[string]LiveNode)
	for _, node := range byName {
		byAddr[node.XferAddr] = node
	}
	return byAddr, nil
}

// Holdings is what a NameNode believes of one DataNode.
type Holdings struct {
	Storages, StaleStorages, Replicas int
}

// Holdings returns what the NameNode believes of a node. It is an error if the node is not live.
func (nn *NameNode) Holdings(ctx context.Context, n *Node) (Holdings, error) {
	var bean struct {
		Counts []struct {
			Key   string
			Value [3]int
		}
	}
	if err := nn.Bean(ctx, "Launcher:name=Storages", &bean); err != nil {
		return Holdings{}, err
	}
	for _, counts := range bean.Counts {
		if counts.Key == n.Addr {
			return Holdings{Storages: counts.Value[0], StaleStorages: counts.Value[1], Replicas: counts.Value[2]}, nil
		}
	}
	return Holdings{}, fmt.Errorf("%s is not live at %s", n.name, nn.name)
}

// get fetches one of the NameNode's pages as the superuser.
func (nn *NameNode) get(ctx context.Context, path string, query url.Values) ([]byte, error) {
	self, err := user.Current()
	if err != nil {
		return nil, err
	}
	query.Set("user.name", self.Username)
	if nn.cluster.KDC != nil {
		query.Set("user.name", AdminPrincipal)
	}
	return get(ctx, nn.HTTPAddr, path, query)
}

// Fsck is what `hdfs fsck` says.
type Fsck string

// Healthy reports whether every block has a replica that is not known to be corrupt.
func (f Fsck) Healthy() bool { return strings.HasSuffix(strings.TrimSpace(string(f)), "is HEALTHY") }

// Fsck checks a path, with no JVM to start. Options are those of `hdfs fsck` that take no value: "files",
// "blocks", "locations", "openforwrite" and so on.
func (c *Cluster) Fsck(ctx context.Context, path string, options ...string) (Fsck, error) {
	query := url.Values{"path": {path}}
	for _, option := range options {
		query.Set(option, "1")
	}
	report, err := c.Active().get(ctx, "/fsck", query)
	return Fsck(report), err
}

// LocatedBlock is a block of a file, and where the NameNode believes its good replicas to be.
type LocatedBlock struct {
	hdfs.ExtendedBlock
	Offset       int64    // In the file.
	Corrupt      bool     // No replica is good, and Nodes hold the corrupt ones.
	Nodes        []*Node  // In no fixed order.
	StorageTypes []string // One for each of Nodes.
}

// Blocks returns the blocks of a file.
func (c *Cluster) Blocks(ctx context.Context, path string) ([]LocatedBlock, error) {
	var reply struct {
		LocatedBlocks struct{ LocatedBlocks []locatedBlockJSON }
	}
	page, err := c.Active().get(ctx, "/webhdfs/v1"+path, url.Values{"op": {"GET_BLOCK_LOCATIONS"}})
	if err != nil {
		return nil, err
	}
	if err := decode(page, &reply); err != nil {
		return nil, err
	}
	var blocks []LocatedBlock
	for _, b := range reply.LocatedBlocks.LocatedBlocks {
		block := LocatedBlock{Offset: b.StartOffset, Corrupt: b.IsCorrupt, StorageTypes: b.StorageTypes}
		block.Pool = b.Block.BlockPoolID
		block.Block = hdfs.Block{ID: b.Block.BlockID, GenStamp: b.Block.GenerationStamp, NumBytes: b.Block.NumBytes}
		for _, location := range b.Locations {
			block.Nodes = append(block.Nodes, c.NodeAt(location.Name))
		}
		blocks = append(blocks, block)
	}
	return blocks, nil
}

type locatedBlockJSON struct {
	Block struct {
		BlockPoolID                        string
		BlockID, GenerationStamp, NumBytes int64
	}
	StartOffset  int64
	IsCorrupt    bool
	Locations    []struct{ Name string }
	StorageTypes []string
}
