package control

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"ringnode/control/internal/namenode"
	"ringnode/dataplane"
	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/doctor"
	"ringnode/internal/hdfs"
)

// diagnosisPatience is how long the NameNodes, and then the disks, have to answer.
const diagnosisPatience = 20 * time.Second

// Diagnose finds out whether [Run] would succeed, and changes nothing. Where it can, it takes the same steps as a start.
func Diagnose(ctx context.Context, source config.Source) *doctor.Report {
	ctx, end := context.WithCancel(ctx)
	defer end()
	d := &diagnosis{Report: doctor.NewReport(), node: node{clock: clock.System{}, credentials: new(credentials)}}
	if d.cfg = d.Configuration(source); d.cfg == nil {
		return d.Report
	}
	d.checkKernel()
	d.Limits(d.cfg)
	d.Ports(ctx, d.cfg)
	d.checkDomainSocket()
	var namespaces doctor.Namespaces
	if d.checkSecurity(ctx) {
		namespaces = d.checkNameNodes(ctx)
	} else {
		d.Check("namenodes").Warn("they were not asked, since this node cannot say who it is", "Mend that, and run doctor again.")
	}
	d.checkVolumes(ctx, namespaces)
	return d.Report
}

// diagnosis is a node that goes no further than its login.
type diagnosis struct {
	*doctor.Report
	node
}

func (d *diagnosis) checkKernel() {
	c := d.Check("kernel")
	c.Kernel()
	switch engine, err := dataplane.ChooseEngine(d.cfg.Engine); {
	case err != nil:
		c.Fail(err.Error(), "With auto, ringnode falls back on epoll.")
	case engine.Fallback:
		c.Warn(fmt.Sprintf("the %s engine: %s", engine.Name, engine.Why), "ringnode works all the same. To choose that, set ringnode.engine to epoll.")
	default:
		c.OK("the %s engine: %s", engine.Name, engine.Why)
	}
}

func (d *diagnosis) checkDomainSocket() {
	if d.cfg.Local.SocketPath == "" {
		return
	}
	data := d.cfg.Addresses.Data
	path := strings.ReplaceAll(d.cfg.Local.SocketPath, "_PORT", data[strings.LastIndexByte(data, ':')+1:])
	if err := dataplane.CheckDomainSocket(path); err != nil {
		d.Check("ports").Fail(fmt.Sprintf("%s (dfs.domain.socket.path): %v", path, err),
			"Put it in a directory that the DataNode's user may write to, and nobody else but root.")
		return
	}
	d.Check("ports").OK("%s (dfs.domain.socket.path) can be made", path)
}

// checkSecurity reports whether the node can call a NameNode. The login lasts until ctx ends.
func (d *diagnosis) checkSecurity(ctx context.Context) (ok bool) {
	c := d.Check("security")
	c.Overhear("A start logs the same warning: act on it, or make sure that it is as you want.", func(log *slog.Logger) {
		d.log = log
		ok = d.openSecurity(ctx, c)
	})
	return ok
}

func (d *diagnosis) openSecurity(ctx context.Context, c doctor.Check) bool {
	hostName, err := findHostName(ctx, d.cfg.Addresses, d.log)
	if err != nil {
		c.Fail(err.Error(), "Name an interface of this host, or set dfs.datanode.hostname.")
		return false
	}
	if https := d.cfg.Security.HTTPS; https != nil {
		c.Certificates(https, hostName, time.Now())
	}
	if d.rpcSecurity, err = openRPCSecurity(ctx, d.cfg, hostName, d.log); err != nil {
		c.Fail(err.Error(), "Run doctor as the DataNode's user and with its environment. klist -kt shows what a keytab holds, and kinit -kt tries it.")
		return false
	}
	if d.login != nil {
		c.OK("logged in as %s from %s", d.user, d.cfg.Security.Kerberos.Keytab)
	} else {
		c.OK("simple authentication, as %s on %s", d.user, hostName)
	}
	if _, err := openBlockSecurity(ctx, &d.cfg.Security.Transfer, d.user, d.log); err != nil {
		c.Fail(err.Error(), "Mend that list of addresses, and let the DataNode's user read it.")
	}
	if _, err := d.openWebGuard(hostName); err != nil {
		c.Fail(err.Error(), "Name a keytab that has the principal, and let the DataNode's user read it.")
	}
	return true
}

func (d *diagnosis) checkNameNodes(ctx context.Context) doctor.Namespaces {
	ctx, cancel := context.WithTimeout(ctx, diagnosisPatience)
	defer cancel()
	answers := make([][]namenode.Greeting, len(d.cfg.Nameservices))
	var calls sync.WaitGroup
	for i, service := range d.cfg.Nameservices {
		calls.Go(func() {
			answers[i] = namenode.Greet(ctx, service, d.clientOptions(d.nameNodeIs, 0), d.cfg.Reports.MinNameNodeVersion)
		})
	}
	calls.Wait()
	return judgeNameNodes(d.Check("namenodes"), answers)
}

// judgeNameNodes takes the greetings of each nameservice. One that has a good NameNode can do without its others.
func judgeNameNodes(c doctor.Check, answers [][]namenode.Greeting) doctor.Namespaces {
	var known []hdfs.Namespace
	for _, greetings := range answers {
		first := slices.IndexFunc(greetings, func(g namenode.Greeting) bool { return g.Err == nil })
		note := c.Warn
		if first < 0 {
			note = c.Fail
		}
		for _, g := range greetings {
			switch ns := g.Namespace; {
			case !g.Answered():
				note(g.Err.Error(), "Make sure that the NameNode is up at this address, that this host may reach it, and that both have the same security settings.")
			case g.Err != nil:
				note(g.Err.Error(), "Run doctor as the DataNode's user, with the cluster's security settings, against Hadoop 3.3 or later.")
			case ns != greetings[first].Namespace:
				c.Fail(fmt.Sprintf("%s has %+v, and %s, of the same nameservice, %+v", g.Address, ns, greetings[first].Address, greetings[first].Namespace),
					"Mend the NameNodes' addresses, or finish their upgrade.")
			case len(known) > 0 && ns.ClusterID != known[0].ClusterID:
				c.Fail(fmt.Sprintf("%s is of cluster %s, and another nameservice of %s", g.Address, ns.ClusterID, known[0].ClusterID),
					"A DataNode serves one cluster: list its nameservices in dfs.internal.nameservices.")
			default:
				c.OK("%s: Hadoop %s, %s, cluster %s, block pool %s", g.Address, g.Version, g.HAState, ns.ClusterID, ns.Pool)
			}
		}
		if first >= 0 {
			known = append(known, greetings[first].Namespace)
		}
	}
	return doctor.Namespaces{Known: known, Complete: len(known) > 0 && len(known) == len(answers)}
}

func (d *diagnosis) checkVolumes(ctx context.Context, namespaces doctor.Namespaces) {
	if len(d.cfg.Storage.Volumes) == 0 { // All were refused.
		return
	}
	const advice = "Mount its disk, or mend dfs.datanode.storagetype.TYPE.filesystem."
	c := d.Check("volumes")
	var volumes []config.Volume
	c.Overhear(advice, func(log *slog.Logger) {
		var err error
		if volumes, err = checkMounts(diagnosisPatience).filter(d.cfg.Storage.Volumes, log); err != nil {
			c.Fail(err.Error(), advice)
		}
	})
	ctx, cancel := context.WithTimeout(ctx, diagnosisPatience)
	defer cancel()
	d.Volumes(ctx, d.cfg, volumes, namespaces)
}
