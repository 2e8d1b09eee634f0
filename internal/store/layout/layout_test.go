package layout

import (
	"maps"
	"math"
	"testing"
)

func TestPaths(t *testing.T) {
	d := NewPoolDir(nil, "/v", "BP")
	for place, want := range map[Place]string{
		{Finalized, 1073741825, 1001}:     "/v/current/BP/current/finalized/subdir0/subdir0/blk_1073741825_1001.meta",
		{Finalized, 0x403f2100, 1}:        "/v/current/BP/current/finalized/subdir31/subdir1/blk_1077879040_1.meta",
		{Finalized, math.MinInt64 + 1, 2}: "/v/current/BP/current/finalized/subdir0/subdir0/blk_-9223372036854775807_2.meta",
		{RBW, 5, 6}:                       "/v/current/BP/current/rbw/blk_5_6.meta",
		{Tmp, 5, 6}:                       "/v/current/BP/tmp/blk_5_6.meta",
	} {
		if _, got := d.Paths(place); got != want {
			t.Errorf("%+v is at %s, want %s", place, got, want)
		}
	}
}

func TestParseName(t *testing.T) {
	for _, want := range []int64{0, 1, -1, math.MaxInt64, math.MinInt64} {
		if id, _, isMeta, ok := parseName([]byte(blockName(want))); id != want || isMeta || !ok {
			t.Errorf("%s gives %d, %v, %v", blockName(want), id, isMeta, ok)
		}
		if id, genStamp, isMeta, ok := parseName([]byte(metaName(want, 7))); id != want || genStamp != 7 || !isMeta || !ok {
			t.Errorf("%s gives %d, %d, %v, %v", metaName(want, 7), id, genStamp, isMeta, ok)
		}
	}
	for _, name := range []string{
		"", "blk_", "blk_-", "blk_-0", "blk_01", "blk_+1", "blk_1x", "blk_1_2", "blk_1.meta", "blk_1_.meta", "blk_1_-2.meta",
		"blk_9223372036854775808", "blk_-9223372036854775809", "blk_18446744073709551617", "subdir1",
	} {
		if _, _, _, ok := parseName([]byte(name)); ok {
			t.Errorf("accepted %q", name)
		}
	}
}

func TestProperties(t *testing.T) {
	got := parseProperties([]byte("#Mon\r\n! x\n  a = 1\nb:BP-1-0\\:0\\:1\rc 3\\\n   4\nd=\\u00e9\xe9\\t\\\\\ne\n"))
	want := properties{"a": "1", "b": "BP-1-0:0:1", "c": "34", "d": "éé\t\\", "e": ""}
	if !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	want["f"] = " =#!\n😀"
	if got := parseProperties(want.encode("now")); !maps.Equal(got, want) {
		t.Errorf("read back %q, want %q", got, want)
	}
}
