package cluster

import (
	"context"
	"net"
	"path/filepath"
	"strings"
)

// journals is three JournalNodes in one process, which all HA nameservices share.
type journals struct {
	*daemon
	addrs, httpAddrs [3]string
}

func (c *Cluster) journalDir() string { return filepath.Join(c.Dir, "journals") }

// sharedEdits returns where an HA nameservice keeps its edit log.
func (c *Cluster) sharedEdits(nameservice string) (string, error) {
	if c.journals == nil {
		c.journals = &journals{daemon: c.newDaemon("journals")}
		for i := range c.journals.addrs {
			if err := c.ports.reserve(&c.journals.addrs[i], &c.journals.httpAddrs[i]); err != nil {
				return "", err
			}
		}
	}
	return "qjournal://" + strings.Join(c.journals.addrs[:], ";") + "/" + nameservice, nil
}

func (c *Cluster) startJournals(ctx context.Context) error {
	j := c.journals
	args := []string{c.journalDir()}
	for i, addr := range j.addrs {
		args = append(args, addr, j.httpAddrs[i])
	}
	cmd, err := c.JVM().Program(context.Background(), launcherSource, "Journals", args...)
	if err != nil {
		return err
	}
	if err := j.launch(cmd); err != nil {
		return err
	}
	return c.WaitFor(ctx, "the JournalNodes to start", func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", j.addrs[len(j.addrs)-1]) // They start in order.
		if err != nil {
			return err
		}
		return conn.Close()
	})
}
