package config

import (
	"testing"
	"time"
)

func TestRevocationPollsAtLeastTwice(t *testing.T) {
	const timeout, polling = "dfs.datanode.cache.revocation.timeout.ms=", "dfs.datanode.cache.revocation.polling.ms="
	_, err := siteOf(timeout + "999").load(t)
	wantError(t, err, "polling.ms is 500", "at most half", "which is 999")
	_, err = siteOf(polling + "450001").load(t)
	wantError(t, err, "polling.ms is 450001", "which is 900000")

	for _, tc := range []struct {
		pairs            []string
		timeout, polling time.Duration
		warning          string
	}{
		{[]string{timeout + "1000"}, time.Second, 500 * time.Millisecond, ""},
		{[]string{timeout + "0", polling + "0"}, 0, time.Millisecond, "out of range"},
	} {
		node := mustLoad(t, siteOf(tc.pairs...))
		if got := node.Local; got.RevocationTimeout != tc.timeout || got.RevocationPolling != tc.polling {
			t.Errorf("%q: got %+v", tc.pairs, got)
		}
		wantWarning(t, node, tc.warning)
	}
}
