package control

import (
	"fmt"

	"ringnode/internal/config"
)

// config is the configuration in force.
func (n *node) config() *config.DataNode { return n.settings.Current() }

// Retune passes on what `dfsadmin -reconfig` can change, but for the volumes.
func (n *node) Retune() {
	cfg := n.config()
	n.plane.SetLimits(limitsOf(cfg))
	n.nameNodes.SetReports(cfg.Reports)
	n.diskBalancer.SetEnabled(cfg.DiskBalancer.Enabled)
	n.diskBalancer.SetPlanValidity(cfg.DiskBalancer.PlanValidity)
	n.tuneOutliers()
}

func (n *node) RefreshNameNodes() error {
	revision, err := n.config().Reread()
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	nameservices, err := revision.Nameservices()
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	forClients, err := revision.ClientNameNodes()
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	n.webHDFS.SetNameNodes(forClients)
	return n.nameNodes.Refresh(nameservices)
}
