package store

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hdfs"
	"ringnode/internal/vfs"
	"ringnode/internal/vfs/faultfs"
)

func TestTornReplicaBeingWritten(t *testing.T) {
	const atPageEnd = 1022 * 512 // The CRC of this chunk has one byte in one page, and three in the next.
	halfOverwritten := metaOf(atPageEnd + 100)
	halfOverwritten[4095] = metaOf(atPageEnd + 512)[4095]
	const atSectorEnd = 126 * 512
	staleFirstByte := metaOf(atSectorEnd + 512)
	staleFirstByte[511] = metaOf(atSectorEnd + 100)[511]
	const long = 2 << 20
	byChance := func(crc uint32) []byte { // Far from the end of checksums that never reached the disk, one fits.
		meta := append(metaOf(1300), make([]byte, long/512*4)...)
		binary.BigEndian.PutUint32(meta[511:], crc)
		return meta
	}
	for name, tc := range map[string]struct {
		data, meta []byte
		want       int64
	}{
		"whole":                        {content[:1300], metaOf(1300), 1300},
		"empty":                        {nil, metaOf(0), 0},
		"data ahead within the chunk":  {content[:1400], metaOf(1300), 1300},
		"data ahead by chunks":         {content[:9000], metaOf(1300), 1300},
		"data ahead of a whole chunk":  {content[:1300], metaOf(1024), 1024},
		"data ahead of one byte":       {content[:512], metaOf(1), 1},
		"no checksums yet":             {content[:1300], metaOf(0), 0},
		"meta ahead by chunks":         {content[:1024], metaOf(9000), 1024},
		"meta ahead within the chunk":  {content[:1300], metaOf(1400), 1024},
		"no data yet":                  {nil, metaOf(1300), 0},
		"meta ends within a CRC":       {content[:2000], metaOf(2000)[:MetaHeaderLen+3*4+2], 1536},
		"zeros for data":               {append(content[:1024:1024], make([]byte, 3000)...), metaOf(4024), 1024},
		"zeros for checksums":          {content[:4024], append(metaOf(1300), make([]byte, 20)...), 1300},
		"a CRC is torn between pages":  {content[:atPageEnd+2000], halfOverwritten, atPageEnd + 100},
		"a CRC is torn by a power cut": {content[:atSectorEnd+2000], staleFirstByte, atSectorEnd + 512},
		"a torn CRC far from the end":  {content[:long], slices.Concat(halfOverwritten, make([]byte, long/512*4)), atPageEnd + 100},
		"a prefix matches by chance":   {content[:long], byChance(tailOf(atSectorEnd + 100).CRC), 1300},
		"3 bytes match by chance":      {content[:long], byChance(crcOf(content[atSectorEnd:][:512]) ^ 1<<31), 1300},
		"a whole CRC straddles a page": {content[:atPageEnd+2000], metaOf(atPageEnd + 100), atPageEnd + 100},
	} {
		t.Run(name, func(t *testing.T) {
			r := started(t)
			r.put(r.path(0, "current/rbw", blockFile), tc.data)
			r.put(r.path(0, "current/rbw", metaFile(genStamp)), tc.meta)
			r.restart()
			r.wantReplica(hdfs.RWR, block(genStamp, tc.want))
			r.wantAtRest()
		})
	}
}

func TestUnverifiableDataIsNotCutAway(t *testing.T) {
	otherType := metaOf(2000)
	otherType[2] = 1
	for _, tc := range []struct {
		meta []byte
		want error // A replica that never had a checksum is empty. A damaged one must not pass for that.
	}{{nil, nil}, {metaOf(0)[:5], nil}, {make([]byte, 23), nil}, {[]byte("garbage, all of it"), ErrCorrupt}, {otherType, ErrCorrupt}} {
		r := started(t)
		r.put(r.path(0, "current/rbw", blockFile), content[:2000])
		r.put(r.path(0, "current/rbw", metaFile(genStamp)), tc.meta)
		var warnings strings.Builder
		r.opts.Log = slog.New(slog.NewTextHandler(&warnings, &slog.HandlerOptions{Level: slog.LevelWarn}))
		r.restart()
		got, err := r.InitRecovery(block(genStamp, 0), genStamp+1)
		if !errors.Is(err, tc.want) || err == nil && got != (hdfs.Replica{Block: block(genStamp, 0), State: hdfs.RWR}) {
			t.Errorf("meta %x: recovery found %+v, %v", tc.meta, got, err)
		}
		r.wantFile(r.path(0, "current/rbw", blockFile), content[:2000])
		r.stop()
		if warned := strings.Contains(warnings.String(), "unfinished replica"); warned != (tc.want != nil) {
			t.Errorf("meta %x: the warnings are %q", tc.meta, &warnings)
		}
	}
}

func TestStartTouchesNoFinalizedReplica(t *testing.T) {
	r := startedInMemory(t)
	syncsAndOpens := func() int {
		r.stop()
		stop := r.disk.Record(func(op vfs.Op) bool { return op.Kind == vfs.OpSync || op.Kind == vfs.OpOpen })
		r.restart()
		return len(stop())
	}
	whenEmpty := syncsAndOpens()
	for id := range int64(20) {
		r.finalized(id<<8, 700)
	}
	if got := syncsAndOpens(); got != whenEmpty {
		t.Errorf("a start made %d syncs and opens, and %d with no replicas", got, whenEmpty)
	}
}

func TestReplicaLeftOutAtLoadIsNotCalledAbsent(t *testing.T) {
	r := started(t)
	r.put(r.path(0, leaf, blockFile), content[:700])
	r.put(r.path(0, "current/rbw", metaFile(genStamp)), metaOf(700))
	r.disk.Fail(faultfs.On(vfs.OpRename, blockFile), unix.ENOSPC)
	r.restart()
	_, err := r.InitRecovery(block(genStamp, 0), genStamp+1)
	r.wantErr(err, errLeftOut)
	r.wantFile(r.path(0, "current/rbw", metaFile(genStamp)), metaOf(700))
}

func TestMetaFileOfADeletedReplicaIsRemovedAtLoad(t *testing.T) {
	r := started(t)
	r.put(r.path(0, leaf, metaFile(genStamp)), metaOf(700))
	r.restart()
	if paths, _ := r.replicaFiles(); len(paths) > 0 {
		t.Errorf("left %v", paths)
	}
}

func TestBlockFileOfADeletedReplicaTakesNoMetaFileFromACopy(t *testing.T) {
	r := started(t)
	r.put(r.path(0, leaf, blockFile), content[:700])
	r.put(r.path(0, "tmp", metaFile(genStamp+1)), metaOf(0))
	r.restart()
	if info, _ := r.Lookup(blockID); info.GenStamp != 0 {
		t.Errorf("it is back as %v", info.Block)
	}
}

func TestRecoveryIDThatWrapsIsRefused(t *testing.T) {
	r := started(t)
	r.finalized(blockID, 700)
	_, err := r.InitRecovery(block(genStamp, 700), -1<<63)
	r.wantErr(err, ErrGenStamp)
	r.wantReplica(hdfs.Finalized, block(genStamp, 700))
}

func TestPassingFaultAtLoadDoesNotEmptyAReplica(t *testing.T) {
	r := started(t)
	r.plant(0, "current/rbw", genStamp, 700)
	r.put(r.path(0, "current/rbw", blockFile), content[:900])
	heal := r.disk.Fail(func(op vfs.Op) bool { return op.Kind == vfs.OpOpen && op.Path == r.path(0, "current/rbw", blockFile) }, unix.EMFILE)
	r.restart()
	_, err := r.InitRecovery(block(genStamp, 0), genStamp+1)
	r.wantErr(err, unix.EMFILE)
	heal()
	r.must(r.truncate(block(genStamp, 700), genStamp+1, 0, 700))
	r.wantReplica(hdfs.Finalized, block(genStamp+1, 700))
	r.wantAtRest()
}

func TestFilesSplitBetweenDirectories(t *testing.T) {
	for _, tc := range []struct {
		data, meta string
		length     int64
		want       hdfs.ReplicaState
	}{
		{"current/rbw", leaf, 700, hdfs.RWR},
		{leaf, "current/rbw", 700, hdfs.Finalized},
		{"tmp", leaf, 700, hdfs.Finalized},
		{leaf, "tmp", 700, hdfs.Finalized},
		{"tmp", "current/rbw", 700, hdfs.RWR},
		{"tmp", leaf, 600, absent}, // An unfinished copy, and what a deletion left.
		{"tmp", "tmp", 700, absent},
	} {
		r := started(t)
		r.put(r.path(0, tc.data, blockFile), content[:tc.length])
		r.put(r.path(0, tc.meta, metaFile(genStamp)), metaOf(700))
		r.restart()
		if tc.want == absent {
			r.wantNoReplica()
			r.must(closing(r.CreateTemporary(request(genStamp, 0, 0), false)))
		} else {
			r.wantReplica(tc.want, block(genStamp, 700))
			r.wantAtRest()
		}
	}
}

// HDFS-9752.
func TestRestartFile(t *testing.T) {
	for downtime, want := range map[time.Duration]hdfs.ReplicaState{49 * time.Second: hdfs.RBW, 51 * time.Second: hdfs.RWR} {
		r := started(t)
		w := r.writer(r.CreateRBW(request(genStamp, 0, 0)))
		r.write(w, 700, 600)
		r.must(w.SaveForRestart(r.clock.Now().Add(50 * time.Second)))
		w.Close()
		r.wantFile(r.path(0, "current", "rbw:."+blockFile+".restart"), []byte("1700000050000"))
		r.clock.Advance(downtime)
		r.restart()
		r.wantReplica(want, block(genStamp, 700))
		if want == hdfs.RBW {
			r.must(closing(r.RecoverRBW(request(genStamp, genStamp, 600))))
		}
		r.restart() // The file counts once.
		r.wantReplica(hdfs.RWR, block(genStamp, 700))
	}
}
