package limits

import (
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ringnode/internal/client"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
)

func (r rig) testDescriptors(t *testing.T) {
	const descriptors = 256
	r.restartUnder(t, fmt.Sprint("-n ", descriptors))

	t.Run("more clients than descriptors", func(t *testing.T) {
		var clients errgroup.Group
		for i := range descriptors + 50 {
			clients.Go(func() error { return r.roundTrip(t.Context(), fmt.Sprint("/crowd", i), 300_000+i) })
		}
		expect.OK(t, clients.Wait())
		r.wantUnharmed(t)
	})

	t.Run("none at all", func(t *testing.T) {
		allow := func(n uint64) {
			expect.OK(t, unix.Prlimit(r.node.PID(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: n, Max: descriptors}, nil))
		}
		open, err := r.client.Create(t.Context(), "/open", client.CreateOptions{})
		expect.OK(t, err)
		flush := func(data []byte) {
			_, err := open.Write(data)
			expect.OK(t, err)
			expect.OK(t, open.Flush())
		}
		flush(content[:1000])

		allow(3)
		defer allow(descriptors)
		var late errgroup.Group
		defer func() { _ = late.Wait() }() // Its error is checked below, unless the test has failed already.
		for i := range 4 {
			late.Go(func() error { return r.roundTrip(t.Context(), fmt.Sprint("/late", i), 100_000) })
			late.Go(func() error { return r.readBack(t.Context(), "/first", len(content)) })
		}
		r.awaitLog(t, "cannot accept a connection.*too many open files")
		r.awaitLog(t, "finalized.*too many open files") // The directory scanner has met it too.
		flush(content[1000:2000])

		allow(descriptors)
		expect.OK(t, late.Wait())
		expect.OK(t, open.Close())
		expect.OK(t, r.readBack(t.Context(), "/open", 2000))
		r.wantUnharmed(t)
		r.awaitHTTP(t)
	})

	clustertest.Healthy(t, r.Cluster, "/")
}
