package doctor

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"ringnode/internal/store/layout"
)

// listener is a TCP socket that takes connections.
type listener struct {
	address netip.AddrPort
	inode   string
}

func listeners() (all []listener) {
	const localColumn, stateColumn, inodeColumn, listening = 1, 3, 9, "0A"
	for _, path := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		table, _ := os.ReadFile(path) // A kernel without IPv6 has no second.
		for line := range strings.Lines(string(table)) {
			if fields := strings.Fields(line); len(fields) > inodeColumn && fields[stateColumn] == listening {
				all = append(all, listener{parseSocketAddress(fields[localColumn]), fields[inodeColumn]})
			}
		}
	}
	return all
}

// parseSocketAddress reads the kernel's form: the address as 32-bit words of the machine's own order, and the port, in hex.
func parseSocketAddress(text string) netip.AddrPort {
	words, portText, _ := strings.Cut(text, ":")
	var raw []byte
	for digits := range slices.Chunk([]byte(words), 8) {
		word, _ := strconv.ParseUint(string(digits), 16, 32)
		raw = binary.NativeEndian.AppendUint32(raw, uint32(word))
	}
	addr, _ := netip.AddrFromSlice(raw)
	port, _ := strconv.ParseUint(portText, 16, 16)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}

// process is one whose descriptors this user may see.
type process struct {
	dir   string   // In /proc.
	files []string // What its descriptors lead to.
}

func (l listener) owner() (process, bool) {
	dirs, _ := filepath.Glob("/proc/[0-9]*") // The pattern is well formed.
	for _, dir := range dirs {
		p := process{dir: dir}
		descriptors, _ := os.ReadDir(dir + "/fd") // None, if it has ended or is another user's.
		for _, fd := range descriptors {
			target, _ := os.Readlink(dir + "/fd/" + fd.Name())
			p.files = append(p.files, target)
		}
		if slices.Contains(p.files, "socket:["+l.inode+"]") {
			return p, true
		}
	}
	return process{}, false
}

// holds reports whether the process has a volume's lock file open.
func (p process) holds(volume string) bool {
	lock, err := os.Stat(filepath.Join(volume, layout.LockName))
	return err == nil && slices.ContainsFunc(p.files, func(path string) bool {
		if filepath.Base(path) != layout.LockName {
			return false
		}
		open, err := os.Stat(p.dir + "/root" + path) // It may see other mounts than we do.
		return err == nil && os.SameFile(lock, open)
	})
}

func (p process) isDataNode() bool {
	commandLine, _ := os.ReadFile(p.dir + "/cmdline")
	return slices.ContainsFunc(strings.Split(string(commandLine), "\x00"), func(word string) bool {
		return word == "datanode" || strings.HasPrefix(word, "org.apache.hadoop.hdfs.server.datanode.")
	})
}

func (p process) String() string {
	name, _ := os.ReadFile(p.dir + "/comm")
	return fmt.Sprintf("process %s %q", filepath.Base(p.dir), bytes.TrimSpace(name))
}
