// Package iplist reads the files of addresses behind Hadoop's whitelists and blacklists.
// A line is an address, a CIDR range or a host name. A file whose only line is * holds everyone.
package iplist

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"ringnode/internal/smallfile"
)

// lookupTimeout bounds the resolution of one host name.
const lookupTimeout = 15 * time.Second

// Files names the parts of a list. A file that does not exist is empty, as in Hadoop.
type Files struct {
	Fixed    string        // Read once.
	Variable string        // Empty is none.
	Lifetime time.Duration // How long a reading of Variable is good for. Negative is for ever.
	Loopback bool          // 127.0.0.1 is on the list, as it is on each of Hadoop's whitelists.
}

// List is a set of addresses. Any goroutine may use it.
type List struct {
	files    Files
	log      *slog.Logger
	fixed    []netip.Prefix
	variable atomic.Pointer[[]netip.Prefix]
}

// Open reads a list, and keeps it up to date until ctx ends.
func Open(ctx context.Context, files Files, log *slog.Logger) (_ *List, err error) {
	l := &List{files: files, log: log}
	if l.fixed, err = l.read(ctx, files.Fixed); err != nil {
		return nil, err
	}
	if files.Loopback {
		l.fixed = append(l.fixed, netip.MustParsePrefix("127.0.0.1/32"))
	}
	if err := l.refresh(ctx); err != nil {
		return nil, err
	}
	if files.Variable != "" && files.Lifetime >= 0 {
		go l.follow(ctx)
	}
	return l, nil
}

// Contains never blocks.
func (l *List) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	holds := func(p netip.Prefix) bool { return p.Contains(addr) }
	return slices.ContainsFunc(l.fixed, holds) || slices.ContainsFunc(*l.variable.Load(), holds)
}

func (l *List) follow(ctx context.Context) {
	ticker := time.NewTicker(max(l.files.Lifetime, 100*time.Millisecond))
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := l.refresh(ctx)
		if err != nil && !failing {
			l.log.Warn("keeping a list of addresses as it was", "cause", err)
		}
		failing = err != nil
	}
}

func (l *List) refresh(ctx context.Context) error {
	prefixes, err := l.read(ctx, l.files.Variable)
	if err == nil {
		l.variable.Store(&prefixes)
	}
	return err
}

func (l *List) read(ctx context.Context, path string) (prefixes []netip.Prefix, _ error) {
	text, err := smallfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("read a list of addresses: %w", err)
	}
	if strings.TrimSpace(string(text)) == "*" {
		return []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}, nil
	}
	for line := range strings.Lines(string(text)) {
		switch line = strings.TrimSpace(line); {
		case line == "" || line == "*" || line[0] == '#':
		case strings.Contains(line, "/"):
			prefix, err := netip.ParsePrefix(line)
			if err != nil {
				return nil, fmt.Errorf("%s: %q is not a range such as 10.0.0.0/8", path, line)
			}
			prefixes = append(prefixes, prefix)
		default:
			prefixes = append(prefixes, l.resolve(ctx, path, line)...)
		}
	}
	return prefixes, nil
}

// resolve passes over a name that has no address, as Hadoop does.
func (l *List) resolve(ctx context.Context, path, host string) (prefixes []netip.Prefix) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		l.log.Warn("passing over a host in a list of addresses", "file", path, "cause", err)
	}
	for _, addr := range addrs {
		prefixes = append(prefixes, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
	}
	return prefixes
}
