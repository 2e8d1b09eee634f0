package cluster

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

const keyNameservices = "dfs.nameservices"

// Nameservice describes one namespace of a cluster.
type Nameservice struct {
	ID            string
	NameNodes     int  // By default 1. More are nn0, nn1 and so on, over JournalNodes; the first is made active.
	SeparatePorts bool // Each NameNode has a service port and a lifeline port.
}

// planNameNodes gives each NameNode its ports, and returns the configuration by which everyone finds them.
func (c *Cluster) planNameNodes() (Conf, error) {
	nameservices, conf := c.options.Nameservices, Conf{}
	if len(nameservices) == 0 {
		nameservices = []Nameservice{{}}
	}
	var serviceIDs []string
	for _, service := range nameservices {
		ids := []string{""}
		if service.NameNodes > 1 {
			ids = make([]string, service.NameNodes)
			for i := range ids {
				ids[i] = fmt.Sprintf("nn%d", i)
			}
			edits, err := c.sharedEdits(service.ID)
			if err != nil {
				return nil, err
			}
			conf = conf.With(haConf(service.ID, ids, edits))
		}
		for i, id := range ids {
			nn, err := c.planNameNode(service, id, conf)
			if err != nil {
				return nil, err
			}
			nn.Conf["launcher.bootstrap"] = fmt.Sprint(i > 0)
			c.NameNodes = append(c.NameNodes, nn)
		}
		serviceIDs = append(serviceIDs, service.ID)
	}
	if serviceIDs[0] != "" {
		conf[keyNameservices] = strings.Join(serviceIDs, ",")
	}
	c.NameNode = c.NameNodes[0]
	c.active.Store(c.NameNode)
	return conf, nil
}

// planNameNode adds the NameNode's addresses to shared.
func (c *Cluster) planNameNode(service Nameservice, id string, shared Conf) (*NameNode, error) {
	nn := &NameNode{Nameservice: service.ID, ID: id, cluster: c}
	nn.daemon = c.newDaemon(nn.Key("namenode"))
	if err := c.ports.reserve(&nn.Addr, &nn.HTTPAddr); err != nil {
		return nil, err
	}
	nn.ServiceAddr = nn.Addr
	nn.Conf = Conf{"dfs.namenode.name.dir": nn.NameDir(), "launcher.cluster.id": "CID-" + filepath.Base(c.Dir)}
	shared[nn.Key("dfs.namenode.http-address")] = nn.HTTPAddr
	if service.ID != "" {
		shared[nn.Key("dfs.namenode.rpc-address")] = nn.Addr
		nn.Conf["dfs.nameservice.id"], nn.Conf["dfs.ha.namenode.id"] = service.ID, id
	}
	if service.SeparatePorts {
		if err := c.ports.reserve(&nn.ServiceAddr, &nn.LifelineAddr); err != nil {
			return nil, err
		}
		shared[nn.Key("dfs.namenode.servicerpc-address")] = nn.ServiceAddr
		shared[nn.Key("dfs.namenode.lifeline.rpc-address")] = nn.LifelineAddr
	}
	return nn, nil
}

func haConf(service string, ids []string, sharedEdits string) Conf {
	return Conf{
		"dfs.ha.namenodes." + service:                   strings.Join(ids, ","),
		"dfs.namenode.shared.edits.dir." + service:      sharedEdits,
		"dfs.client.failover.proxy.provider." + service: "org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider",

		"dfs.ha.fencing.methods":                "shell(true)", // The journals fence the old writer.
		"dfs.ha.tail-edits.in-progress":         "true",
		"dfs.ha.tail-edits.period":              "200ms",
		"dfs.client.failover.sleep.base.millis": "100",
		"dfs.client.failover.sleep.max.millis":  "1000",
		"dfs.client.failover.max.attempts":      "200",
		"dfs.journalnode.enable.sync":           "false",
	}
}

// Key returns the form of a configuration key that is for this NameNode alone.
func (nn *NameNode) Key(base string) string {
	return strings.Join(slices.DeleteFunc([]string{base, nn.Nameservice, nn.ID}, func(part string) bool { return part == "" }), ".")
}

// launchNameNodes waits only for what HA needs: a standby copies its namespace from the active NameNode.
func (c *Cluster) launchNameNodes(ctx context.Context) error {
	if c.journals != nil {
		if err := c.startJournals(ctx); err != nil {
			return err
		}
	}
	for _, nn := range c.NameNodes {
		if err := nn.Launch(); err != nil {
			return err
		}
		if nn.ID == "nn0" {
			if err := nn.Activate(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// Active returns the NameNode that the cluster's own methods ask: the default file system's, as last made active.
func (c *Cluster) Active() *NameNode { return c.active.Load() }

// Activate makes the NameNode active without a word to the others, as after the crash of one.
func (nn *NameNode) Activate(ctx context.Context) error {
	if err := nn.WaitUp(ctx); err != nil {
		return err
	}
	return nn.promote(ctx, "-transitionToActive", "--forceactive", nn.ID)
}

// TakeOver is an orderly failover from another NameNode to this one.
func (nn *NameNode) TakeOver(ctx context.Context, from *NameNode) error {
	return nn.promote(ctx, "-failover", from.ID, nn.ID)
}

func (nn *NameNode) promote(ctx context.Context, args ...string) error {
	c := nn.cluster
	_, err := c.HDFS(ctx, append([]string{"haadmin", "-ns", nn.Nameservice}, args...)...)
	if err == nil && nn.Nameservice == c.NameNode.Nameservice {
		c.active.Store(nn)
	}
	return err
}
