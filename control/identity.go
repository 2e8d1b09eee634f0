package control

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"time"

	"ringnode/internal/config"
)

// lookupTimeout bounds the search for the host's name, which holds up the start.
const lookupTimeout = 15 * time.Second

// findUser returns the name under which Hadoop would know this process.
func findUser() string {
	if name := os.Getenv("HADOOP_USER_NAME"); name != "" {
		return name
	}
	if current, err := user.Current(); err == nil {
		return current.Username
	}
	return strconv.Itoa(os.Getuid()) // Containers often have no entry for their user.
}

// findHostName returns the name that the Java DataNode would use. Include files, rack
// maps and clients' locality all go by it, so it must not change with the make.
func findHostName(ctx context.Context, cfg config.Addresses, log *slog.Logger) (string, error) {
	if cfg.HostName != "" {
		return cfg.HostName, nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if cfg.DNSInterface != "" {
		ips, err := interfaceIPs(cfg.DNSInterface)
		if err != nil {
			return "", fmt.Errorf("find the host's name from interface %q (hadoop.security.dns.interface or dfs.datanode.dns.interface): %w",
				cfg.DNSInterface, err)
		}
		resolver := resolverFor(cfg.DNSNameserver)
		for _, ip := range ips {
			if name, ok := nameOf(ctx, resolver, ip); ok {
				return name, nil
			}
		}
		log.Warn("no address of the interface has a name; using the host's own", "interface", cfg.DNSInterface)
	}
	name, err := canonicalHostName(ctx)
	if err != nil {
		log.Warn("cannot resolve the host's own name; calling it localhost. Set dfs.datanode.hostname", "error", err)
		return "localhost", nil
	}
	return name, nil
}

// canonicalHostName returns the name of the address of the host's name; failing that, the address.
func canonicalHostName(ctx context.Context) (string, error) {
	short, err := os.Hostname()
	if err != nil {
		return "", err
	}
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", short)
	if err != nil {
		return "", err
	}
	ip := ipv4First(ips)[0]
	if name, ok := nameOf(ctx, net.DefaultResolver, ip); ok {
		if back, err := net.DefaultResolver.LookupIP(ctx, "ip", name); err == nil && slices.ContainsFunc(back, ip.Equal) {
			return name, nil
		}
	}
	return ip.String(), nil
}

func nameOf(ctx context.Context, resolver *net.Resolver, ip net.IP) (string, bool) {
	names, _ := resolver.LookupAddr(ctx, ip.String()) // An error can come with good names.
	if len(names) == 0 {
		return "", false
	}
	return strings.TrimSuffix(names[0], "."), true
}

func interfaceIPs(name string) ([]net.IP, error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	addresses, err := device.Addrs()
	var ips []net.IP
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok {
			ips = append(ips, network.IP)
		}
	}
	return ipv4First(ips), err
}

func ipv4First(ips []net.IP) []net.IP {
	slices.SortStableFunc(ips, func(a, b net.IP) int { return len(b.To4()) - len(a.To4()) })
	return ips
}

func resolverFor(server string) *net.Resolver {
	if server == "" {
		return net.DefaultResolver
	}
	if _, _, err := net.SplitHostPort(server); err != nil {
		server = net.JoinHostPort(server, "53")
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server)
	}}
}
