package control

import "testing"

func TestShares(t *testing.T) {
	for _, tc := range []struct {
		memory      int64
		descriptors int
		want        shares
	}{
		{64 << 30, 1 << 20, shares{1 << 20, 16 << 30, 4096, 4096, 2048}},
		{4 << 30, 65536, shares{65536, 1 << 30, 4096, 2048, 256}},
		{64 << 30, 1024, shares{1024, 16 << 30, 128, 128, 64}},
		{16 << 20, 64, shares{64, 64 << 20, 16, 16, 8}},
	} {
		if got := sharesOf(tc.memory, tc.descriptors, 16<<20); got != tc.want {
			t.Errorf("%d bytes and %d descriptors: got %+v, want %+v", tc.memory, tc.descriptors, got, tc.want)
		}
	}
}
