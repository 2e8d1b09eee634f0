package doctor

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/config"
	"ringnode/internal/store/layout"
)

// Ports checks that each port is free, or is held by the DataNode that ringnode is to replace.
func (r *Report) Ports(ctx context.Context, cfg *config.DataNode) {
	p := portCheck{Check: r.Check("ports"), listeners: listeners(), firstOpen: sysctl("net/ipv4/ip_unprivileged_port_start", 1024)}
	if hasCapability(unix.CAP_NET_BIND_SERVICE) {
		p.firstOpen = 0
	}
	p.heldVolumes = heldVolumes(cfg.Storage.Volumes, layout.InUse, time.After(lockPatience))
	a := &cfg.Addresses
	for _, port := range [][2]string{
		{"dfs.datanode.address", a.Data}, {"dfs.datanode.ipc.address", a.IPC}, {"dfs.datanode.http.address", a.HTTP}, {"dfs.datanode.https.address", a.HTTPS},
	} {
		if key, address := port[0], port[1]; address != "" {
			p.check(ctx, key, address)
		}
	}
}

// lockPatience is how long the disks have to say who has locked them. [Report.Volumes] names one that hangs.
const lockPatience = 20 * time.Second

// heldVolumes lists those that a DataNode has locked, of the ones that answer in time.
func heldVolumes(volumes []config.Volume, inUse func(dir string) (string, bool), expired <-chan time.Time) (dirs []string) {
	type answer struct {
		dir  string
		held bool
	}
	answers := make(chan answer, len(volumes))
	for _, v := range volumes {
		go func() {
			_, held := inUse(v.Dir)
			answers <- answer{v.Dir, held}
		}()
	}
	for range volumes {
		select {
		case a := <-answers:
			if a.held {
				dirs = append(dirs, a.dir)
			}
		case <-expired:
			return dirs
		}
	}
	return dirs
}

type portCheck struct {
	Check
	listeners   []listener
	firstOpen   int64 // The lowest port that this process may open.
	heldVolumes []string
	earlier     []netip.AddrPort
}

func (p *portCheck) check(ctx context.Context, key, text string) {
	name := text + " (" + key + ")"
	address, err := localAddress(ctx, text)
	switch {
	case err != nil:
		p.Fail(fmt.Sprintf("%s is no address of this host: %v", name, err), "Name one that is, or 0.0.0.0.")
	case address.Port() == 0:
		p.OK("%s is any port that is free", name)
	case slices.ContainsFunc(p.earlier, func(other netip.AddrPort) bool { return clash(address, other) }):
		p.Fail(name+" is another of the node's ports too", "Give each a number of its own.")
	case int64(address.Port()) < p.firstOpen:
		p.Fail(name+" is a privileged port, which this process may not open",
			"Give the service AmbientCapabilities=CAP_NET_BIND_SERVICE, or run setcap cap_net_bind_service=+ep on the binary; and run doctor likewise.")
	default:
		p.checkFree(name, address)
	}
	p.earlier = append(p.earlier, address)
}

func (p *portCheck) checkFree(name string, address netip.AddrPort) {
	i := slices.IndexFunc(p.listeners, func(l listener) bool { return clash(address, l.address) })
	if i < 0 {
		p.OK("%s is free", name)
		return
	}
	const advice = "Stop that program, or choose another port."
	switch owner, known := p.listeners[i].owner(); {
	case known && slices.ContainsFunc(p.heldVolumes, owner.holds):
		p.OK("%s is held by the running DataNode, %v", name, owner)
	case known && p.heldVolumes == nil && owner.isDataNode():
		p.Warn(fmt.Sprintf("%s is held by a DataNode, %v, that has none of these volumes", name, owner),
			"If it is the one to be replaced, it has not reached a NameNode yet. If it is another, choose another port.")
	case known:
		p.Fail(fmt.Sprintf("%s is held by %v", name, owner), advice)
	case p.heldVolumes != nil: // As when jsvc started it, or it is in another container.
		p.Warn(name+" is held by a process that this user may not look at, probably the running DataNode", "Make sure with ss -ltnp, as root.")
	default:
		p.Fail(name+" is held by another user's process", advice+" ss -ltnp, as root, names it.")
	}
}

func clash(a, b netip.AddrPort) bool {
	return a.Port() == b.Port() && (a.Addr() == b.Addr() || a.Addr().IsUnspecified() || b.Addr().IsUnspecified())
}

// localAddress resolves host:port as a listener would, and fails unless the host is this one.
func localAddress(ctx context.Context, text string) (netip.AddrPort, error) {
	resolved, err := net.ResolveTCPAddr("tcp", text)
	if err != nil {
		return netip.AddrPort{}, err
	}
	address := netip.AddrPortFrom(resolved.AddrPort().Addr().Unmap(), resolved.AddrPort().Port())
	// Only the kernel knows all that may be bound. A UDP socket on any port stands in nobody's way.
	probe, err := new(net.ListenConfig).ListenPacket(ctx, "udp", netip.AddrPortFrom(address.Addr(), 0).String())
	if err != nil {
		return netip.AddrPort{}, err
	}
	return address, probe.Close()
}
