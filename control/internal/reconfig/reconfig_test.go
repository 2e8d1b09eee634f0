package reconfig

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"ringnode/internal/clock"
	"ringnode/internal/config"
)

// rig is a node whose volumes change when the test gives the outcome.
type rig struct {
	*Settings
	t       *testing.T
	dir     string
	astray  bool
	outcome chan error
	movers  int
}

func (r *rig) VolumesAstray() bool              { return r.astray }
func (r *rig) SetVolumes([]config.Volume) error { return <-r.outcome }
func (r *rig) Retune()                          { r.movers = r.Current().Rates.MaxMovers }

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: t.TempDir(), outcome: make(chan error, 1)}
	r.write("dfs.datanode.data.dir=/a fs.du.interval=5")
	cfg, err := config.Load(config.Source{Dir: r.dir, Overrides: []config.Override{{Key: config.KeyDefaultFS, Value: "hdfs://nn"}}})
	if err != nil {
		t.Fatal(err)
	}
	r.Settings = New(cfg, r, clock.System{}, slog.New(slog.DiscardHandler))
	return r
}

func (r *rig) write(pairs string) {
	text := "<configuration>"
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		text += fmt.Sprintf(`<property name="%s" value="%s"/>`, key, value)
	}
	if err := os.WriteFile(filepath.Join(r.dir, "hdfs-site.xml"), []byte(text+"</configuration>"), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

// want reconfigures, and compares the changes: the last word of each key, with ! for one that failed and - for one unset.
func (r *rig) want(changes string) {
	r.t.Helper()
	if err := r.Start(); err != nil {
		r.t.Fatal(err)
	}
	synctest.Wait()
	var got []string
	for _, c := range r.Status().Changes {
		word := c.Key[strings.LastIndexByte(c.Key, '.')+1:]
		if c.Err != nil {
			word += "!"
		}
		if c.New == nil {
			word += "-"
		}
		got = append(got, word)
	}
	if strings.Join(got, " ") != changes {
		r.t.Errorf("got %q, want %q", got, changes)
	}
}

func TestKeysFareAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.want("")
		r.write("dfs.datanode.data.dir=/b dfs.datanode.balance.max.concurrent.moves=7 dfs.blockreport.intervalMsec=soon dfs.blocksize=1m")
		r.outcome <- errors.New("no such disk")
		r.want("dir! moves intervalMsec! interval-")
		if cfg := r.Current(); r.movers != 7 || cfg.Storage.Volumes[0].Dir != "/a" || cfg.Transfer.BlockSize != 128<<20 {
			t.Errorf("with %d movers, in force is %+v", r.movers, cfg)
		}
		r.outcome <- nil
		r.want("dir intervalMsec!")
	})
}

func TestFailedVolumeIsTriedAgainWithTheSameFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.astray = true
		r.want("") // Still running.
		if err := r.Start(); err == nil || !r.Status().Ended.IsZero() {
			t.Errorf("a second start gives %v, and the first is at %+v", err, r.Status())
		}
		r.outcome <- nil
		synctest.Wait()
		if status := r.Status(); len(status.Changes) != 1 || status.Ended.IsZero() {
			t.Errorf("got %+v", status)
		}
	})
}

func TestBrokenFileChangesNothing(t *testing.T) {
	r := newRig(t)
	r.write(`a="`)
	if err := r.Start(); err == nil || !strings.Contains(err.Error(), "hdfs-site.xml") || !r.Status().Started.IsZero() {
		t.Errorf("got %v and %+v", err, r.Status())
	}
}
