package observe

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"ringnode/internal/client"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the status page, such as docs/status.png")

const (
	markup = `<img src=x onerror="document.title='run'"></td></script><b>bold</b>`

	files, fileSize = 16, 8 << 20
)

func filePath(i int) string { return fmt.Sprint("/data/", i) }

func (r *rig) testPage(t *testing.T) {
	r.fillPlainNode(t)
	b, address := startBrowser(t), "http://"+r.plain.HTTPAddr+"/"
	awaitText := func(selector, pattern string) {
		t.Helper()
		want := regexp.MustCompile(pattern)
		r.await(t, selector+" to show "+pattern, func(context.Context) error {
			if text := b.evaluate(fmt.Sprintf("document.querySelector(%q)?.innerText", selector)); !want.MatchString(text) {
				return fmt.Errorf("it shows %q, and the browser has said %q", text, b.complaints)
			}
			return nil
		})
	}
	stopLoad := r.startLoad(t)
	defer stopLoad()
	b.resize(1440, 900)
	b.open(address)

	awaitText("#health", "Healthy")
	awaitText("#namenodes", `(?s)`+r.NameNode.Addr+`.*BP-.*Active.*\d+ s ago`)
	awaitText("#volumes", `(?s)`+regexp.QuoteMeta(r.plain.Volumes[3])+`.*Healthy.*MiB stored.*iB/s.*\d+ of \d+ verified`)
	awaitText("#cache", `(?s)3[.\d]* MiB of 4 MiB.*Replicas\s+1`)
	awaitText("#blocks", `blk_\d+`)
	for _, plot := range []string{"#throughput", "#requests", "#read-latency", "#write-latency"} {
		awaitText(plot+" .legend", `(?s)[a-z] \d.*[a-z] \d`)
	}
	r.await(t, "every curve to grow", func(context.Context) error {
		if grown := b.evaluate("[...document.querySelectorAll('.curve')].filter(c => c.getBBox().width > 10).length"); grown != "8" {
			return fmt.Errorf("%s have", grown)
		}
		return nil
	})
	if *screenshots != "" {
		awaitText("#about", `up ([4-9]\d s|\d+ min)`)
		b.photograph(*screenshots)
	}
	stopLoad()

	r.readAs(t, markup+strings.Repeat("x", 80), awaitText)
	if got := b.evaluate("[document.querySelectorAll('img, td b').length, document.title]"); got != "0,localhost · ringnode" {
		t.Errorf("after a client named %s: %s", markup, got)
	}
	for _, width := range []int{1440, 1160, 830, 360} {
		b.resize(width, 900)
		const overflowing = "[document.documentElement, ...document.querySelectorAll('.card')].filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText)"
		if got := b.evaluate(overflowing); got != "" {
			t.Errorf("at %d pixels, this does not fit: %.200q", width, got)
		}
	}
	for _, url := range b.requested {
		if url != address && url != address+"status.json" && !strings.HasPrefix(url, "data:") {
			t.Errorf("the page asked for %s", url)
		}
	}
	if len(b.requested) < 2 || len(b.complaints) > 0 {
		t.Errorf("after %d requests the browser has said %q", len(b.requested), b.complaints)
	}

	expect.OK(t, r.plain.Stop())
	awaitText("#health", "Unreachable")
	expect.OK(t, r.plain.Launch(cluster.Ringnode))
	awaitText("#health", "Healthy")
	b.open(address + "datanode.html")
	awaitText("#host", "localhost:"+r.plain.Addr[strings.LastIndexByte(r.plain.Addr, ':')+1:])
}

// fillPlainNode leaves it with files, one of them cached, and its scanners at the start of a pass.
func (r *rig) fillPlainNode(t *testing.T) {
	fs := r.dial(t)
	for i := range files {
		expect.OK(t, write(t.Context(), fs, r.plain, filePath(i), fileSize, 1))
	}
	expect.OK(t, write(t.Context(), fs, r.plain, "/cached", 3<<20, 1))
	clustertest.HDFS(t, r.Cluster, "cacheadmin", "-addPool", "pool")
	clustertest.HDFS(t, r.Cluster, "cacheadmin", "-addDirective", "-path", "/cached", "-pool", "pool")

	expect.OK(t, r.plain.Stop())
	for _, volume := range r.plain.Volumes {
		cursors, err := filepath.Glob(volume + "/current/BP-*/scanner.cursor")
		expect.OK(t, err)
		for _, cursor := range cursors {
			expect.OK(t, os.Remove(cursor))
		}
	}
	r.plain.Conf["dfs.block.scanner.volume.bytes.per.second"] = "400000"
	expect.OK(t, r.plain.Start(t.Context(), cluster.Ringnode))
}

// startLoad has clients seek, stream and write, each with a rest between its requests.
func (r *rig) startLoad(t *testing.T) (stop func()) {
	done := make(chan struct{})
	var clients sync.WaitGroup
	repeat := func(rest time.Duration, request func() error) {
		clients.Go(func() {
			for {
				if err := request(); err != nil {
					t.Error(err)
					return
				}
				select {
				case <-done:
					return
				case <-time.After(rest):
				}
			}
		})
	}
	for length, rest := range map[int64]time.Duration{4 << 10: 0, 16 << 10: 0, 256 << 10: time.Millisecond, fileSize: 30 * time.Millisecond} {
		fs := r.dial(t)
		var located [files]*client.File
		for i := range located {
			var err error
			located[i], err = fs.Locate(t.Context(), filePath(i))
			expect.OK(t, err)
		}
		reader := fs.NewReader(t.Context())
		t.Cleanup(reader.Close)
		repeat(rest, func() error {
			reader.Reset(located[rand.N(1+rand.N(files))], rand.N(fileSize-length+1), length)
			_, err := io.Copy(io.Discard, reader)
			return err
		})
	}
	fs, written := r.dial(t), 0
	repeat(40*time.Millisecond, func() error {
		written++
		return write(t.Context(), fs, r.plain, fmt.Sprint("/new/", written), 512<<10, 1)
	})
	return sync.OnceFunc(func() {
		close(done)
		clients.Wait()
	})
}

// readAs reads under a name, and waits for the page to show that.
func (r *rig) readAs(t *testing.T, name string, awaitText func(selector, pattern string)) {
	file, err := r.dial(t).Locate(t.Context(), filePath(0))
	expect.OK(t, err)
	conn, err := net.Dial("tcp", r.plain.Addr)
	expect.OK(t, err)
	defer func() { expect.OK(t, conn.Close()) }()
	_, err = conn.Write(wire.AppendRequest(nil, wire.OpReadBlock, &pb.OpReadBlockProto{
		Header: &pb.ClientOperationHeaderProto{BaseHeader: &pb.BaseHeaderProto{Block: wire.ExtendedBlockProto(file.Blocks[0].ExtendedBlock)}, ClientName: &name},
		Offset: new(uint64(0)), Len: new(uint64(fileSize)),
	}))
	expect.OK(t, err)
	_, err = io.CopyN(io.Discard, conn, fileSize)
	expect.OK(t, err)
	awaitText("#clients", regexp.QuoteMeta(name))
}

// photograph saves the whole page, wide and narrow.
func (b *browser) photograph(dir string) {
	for name, width := range map[string]int{"status.png": 1440, "status-narrow.png": 390} {
		b.resize(width, 900)
		height, err := strconv.Atoi(b.evaluate("document.body.offsetHeight"))
		expect.OK(b.t, err)
		b.resize(width, height)
		b.evaluate("")
		b.screenshot(filepath.Join(dir, name))
	}
	b.resize(1440, 900)
}
