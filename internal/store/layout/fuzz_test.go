package layout

import (
	"errors"
	"log/slog"
	"path"
	"strings"
	"testing"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/memfs"
)

var fuzzedNamespace = hdfs.Namespace{ClusterID: "CID-1", Pool: "BP-1", NamespaceID: 7, CTime: 5}

func diskWith(t *testing.T, files map[string][]byte) vfs.FS {
	fsys := memfs.New(memfs.Options{Capacity: 1 << 30})
	for name, content := range files {
		if err := errors.Join(vfs.MkdirAll(fsys, path.Dir(name), false), vfs.WriteFile(fsys, name, content)); err != nil {
			t.Fatal(err)
		}
	}
	return fsys
}

// A name is taken only if it is the one that its numbers would be given.
func FuzzFileName(f *testing.F) {
	f.Add("blk_-9223372036854775808_1001.meta")
	f.Add("blk_-0")
	f.Fuzz(func(t *testing.T, name string) {
		if id, genStamp, isMeta, ok := parseName([]byte(name)); ok {
			if again := (file{id: id, genStamp: genStamp, isMeta: isMeta}).name(); again != name {
				t.Errorf("it reads as %s", again)
			}
		}
	})
}

// A volume is taken only for its own cluster, and its identity survives being written again.
func FuzzVersionFiles(f *testing.F) {
	pool := []byte("layoutVersion=-57\nblockpoolID=BP-1\nnamespaceID=7\ncTime=5\n")
	f.Add([]byte("#a\\\r\nlayoutVersion -56\nstorageID:DS-\\\n 1\nclusterID=CID\\u002d1\nstorageType=DATA_NODE\ndatanodeUuid=\\ \\uD83D\xe9"), pool)
	f.Add([]byte("layoutVersion=-57\nstorageID=DS-1\nclusterID=CID-1\nstorageType=DATA_NODE\n"), pool)
	f.Fuzz(func(t *testing.T, volume, pool []byte) {
		fsys := diskWith(t, map[string][]byte{"/v/current/VERSION": volume, "/v/current/BP-1/current/VERSION": pool})
		id, err := Inspect(fsys, "/v", fuzzedNamespace, Rollback{})
		if err != nil {
			return
		}
		if id.ClusterID != fuzzedNamespace.ClusterID || parseProperties(pool)["blockpoolID"] != fuzzedNamespace.Pool {
			t.Fatalf("took %+v", id)
		}
		if id.StorageID == "" || len(volume) > maxVersionFileSize/8 { // It gets a new id, or escapes could make it too long.
			return
		}
		id.Outdated = false
		err = WriteIdentity(fsys, "/v", id, time.Unix(0, 0))
		if again, againErr := Inspect(fsys, "/v", fuzzedNamespace, Rollback{}); err != nil || againErr != nil || again != id {
			t.Errorf("%+v reads back as %+v: %v, %v", id, again, err, againErr)
		}
	})
}

func TestOverlongVersionFileIsRefused(t *testing.T) {
	text := "layoutVersion=-57\nclusterID=CID-1\nstorageType=DATA_NODE\nstorageID=" + strings.Repeat("x", maxVersionFileSize)
	_, err := Inspect(diskWith(t, map[string][]byte{"/v/current/VERSION": []byte(text)}), "/v", fuzzedNamespace, Rollback{})
	if err == nil || !strings.Contains(err.Error(), "over 16 KiB") {
		t.Errorf("got %v", err)
	}
}

// Neither a scanner's cursor nor a restart file keeps a pool from loading, or a scan from ending.
func FuzzBookkeepingFiles(f *testing.F) {
	f.Add([]byte(`{"lastSavedMs":1,"iterStartMs":-1,"curFinalizedDir":"subdir0","curFinalizedSubDir":"../..","curEntry":"blk_1","atEnd":false}`), []byte("17\n"))
	f.Fuzz(func(t *testing.T, cursor, restart []byte) {
		const current = "/v/current/BP-1/current/"
		fsys := diskWith(t, map[string][]byte{
			"/v/current/BP-1/scanner.cursor": cursor, current + restartPrefix + "blk_2" + restartSuffix: restart,
			current + "finalized/subdir0/subdir0/blk_1": nil, current + "finalized/subdir0/subdir0/blk_1_1.meta": nil,
		})
		d := NewPoolDir(fsys, "/v", "BP-1")
		found, err := d.Load(LoadOptions{Log: slog.New(slog.DiscardHandler)})
		if err != nil || len(found.Finalized[0]) != 1 {
			t.Fatalf("got %+v, %v", found, err)
		}
		saved, _ := d.ReadCursor() // A garbled one is the start.
		if ids, _, err := d.BlocksAfter(fsys, saved.Position); err != nil || len(ids) > 1 || len(ids) == 0 && saved.Position == (Position{}) {
			t.Errorf("after %+v come %v, %v", saved, ids, err)
		}
	})
}
