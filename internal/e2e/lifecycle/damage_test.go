package lifecycle

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"ringnode/internal/expect"
)

type damage struct {
	name    string
	inflict func(data, meta string) error
}

var damages = []damage{
	{"a flipped byte is healed", func(data, _ string) error { return flipByte(data, 100_000) }},
	{"a short meta file is healed", func(_, meta string) error { return os.Truncate(meta, 101) }},
	{"a garbled meta header is healed", func(_, meta string) error { return flipByte(meta, 2) }},
	{"a short block file is healed", func(data, _ string) error { return os.Truncate(data, 100_000) }},
}

func flipByte(path string, offset int64) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	var b [1]byte
	if _, err = file.ReadAt(b[:], offset); err == nil {
		_, err = file.WriteAt([]byte{^b[0]}, offset)
	}
	return errors.Join(err, file.Close())
}

// healDamage damages one replica under a running ringnode. Readers get the right bytes all along, that replica and no
// other is reported, and a good copy takes its place.
func (r *rig) healDamage(t *testing.T, d damage) {
	victim := r.Node(0)
	f := r.put(t, "file", on(victim, r.Node(1)), 200_000)
	block := r.lastBlock(t, f)
	earlier := len(r.corruptionReports())

	expect.OK(t, victim.Restart(t.Context(), victim.Make())) // Or it may rightly go on using the header that it has read.
	data, meta, err := victim.ReplicaFiles(block.ID)
	expect.OK(t, err)
	expect.OK(t, d.inflict(data, meta))

	r.eventually(t, "a report of the damage", func() error {
		expect.OK(t, f.readBack(r.java, 0)) // Each read starts at a random replica.
		if len(r.corruptionReports()) == earlier {
			return errors.New("there is none")
		}
		return nil
	})
	r.settle(t, f)

	reports := r.corruptionReports()[earlier:]
	if slices.ContainsFunc(reports, func(report string) bool {
		return !strings.Contains(report, block.Block.String()) || !strings.Contains(report, victim.Addr)
	}) {
		t.Errorf("only %v on %s was damaged, yet: %q", block.Block, victim.Addr, reports)
	}
}
