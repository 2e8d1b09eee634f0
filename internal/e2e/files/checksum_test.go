package files

import (
	"fmt"
	"hash/crc32"
	"strings"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/expect"
)

var polynomials = map[string]*crc32.Table{"CRC32": crc32.IEEETable, "CRC32C": crc32.MakeTable(crc32.Castagnoli)}

// refused stands for the checksum that a DataNode would not give.
const refused = "refused"

// checksumsAsJava asks each make for both kinds of checksum of a file, and of its prefixes.
func (r rig) checksumsAsJava(t *testing.T, f file, s style, ringnode, java *cluster.Node) {
	for _, length := range append(around(s.Chunk, s.Block), 1, len(f.content)-1, len(f.content)) {
		if length == 0 {
			continue // The client asks no DataNode.
		}
		// What is known of each answer without a DataNode. A file with NULL checksums has neither kind.
		known := map[string]string{"MD5MD5CRC": "none", "COMPOSITE_CRC": refused}
		if table := polynomials[s.Checksum]; table != nil {
			known["MD5MD5CRC"] = fmt.Sprintf("MD5-of-%d%s ", s.Chunk, s.Checksum)
			known["COMPOSITE_CRC"] = fmt.Sprintf("COMPOSITE-%s %08x", s.Checksum, crc32.Checksum(f.content[:length], table))
		}
		for kind, part := range known {
			got, want := r.fileChecksum(t, ringnode, kind, f, length), r.fileChecksum(t, java, kind, f, length)
			if got != want || !strings.Contains(got, part) {
				t.Errorf("%s of %d bytes: got %q, and from Java %q; both should hold %q", kind, length, got, want, part)
			}
		}
	}
}

// fileChecksum returns the name and value of a checksum that one node alone works out.
func (r rig) fileChecksum(t *testing.T, node *cluster.Node, kind string, f file, length int) string {
	t.Helper()
	sum, err := r.java.try(request{Op: kind, Path: f.path, Length: length, From: node.Addr}, nil)
	if err != nil && strings.Contains(err.Error(), "Fail to get block MD5") {
		return refused
	}
	expect.OK(t, err)
	return string(sum)
}
