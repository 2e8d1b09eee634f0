package logging

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"ringnode/internal/hdfs"
	"ringnode/internal/metrics"
)

func TestFormats(t *testing.T) {
	block := hdfs.ExtendedBlock{Pool: "BP-1", Block: hdfs.Block{ID: 7, GenStamp: 9}}
	for _, tc := range []struct {
		attributes []any
		text, json string
	}{
		{
			[]any{"block", block, "cause", errors.New("a\nb"), "peer", netip.MustParseAddrPort("127.0.0.1:1")},
			`level=INFO msg=m node=n block=BP-1:blk_7_9 cause="a\nb" peer=127.0.0.1:1`,
			`"level":"INFO","msg":"m","node":"n","block":"BP-1:blk_7_9","cause":"a\nb","peer":"127.0.0.1:1"}`,
		},
		{
			[]any{Wording(": bytes: %v, blockid: %v"), "bytes", 5, "blockid", block},
			`level=INFO msg="m: bytes: 5, blockid: BP-1:blk_7_9" node=n`,
			`"level":"INFO","msg":"m","node":"n","bytes":5,"blockid":"BP-1:blk_7_9"}`,
		},
		{
			[]any{Wording(": cliID: %v"), "cliID", "x, op: %d\n"},
			`level=INFO msg="m: cliID: \"x\\x2c op: %d\\n\"" node=n`,
			`"level":"INFO","msg":"m","node":"n","cliID":"x, op: %d\n"}`,
		},
	} {
		var text, json bytes.Buffer
		slog.New(Text(&text, nil)).With("node", "n").Info("m", tc.attributes...)
		slog.New(JSON(&json, nil)).With("node", "n").Info("m", tc.attributes...)
		for got, want := range map[string]string{text.String(): tc.text, json.String(): tc.json} {
			if !strings.HasSuffix(got, want+"\n") || strings.Count(got, "\n") != 1 {
				t.Errorf("got  %swant %s", got, want)
			}
		}
	}
}

func governedLog() (*Governor, *slog.Logger, *bytes.Buffer) {
	var out bytes.Buffer
	g := Govern(Text(&out, slog.LevelError), slog.LevelInfo, new(metrics.Registry))
	return g, g.Logger(), &out
}

func TestRepeatsAreSummedUpAndHideNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, log, out := governedLog()
		for i := range 1000 {
			log.With("peer", i).Warn("operation failed", "cause", fmt.Errorf("blk_%d: %w", i, fmt.Errorf("version is %d", i)))
			log.Info("routine")
		}
		log.Warn("operation failed", "cause", fmt.Errorf("blk_1: %w", syscall.EIO))
		want := func(text string, lines int) {
			t.Helper()
			if got := strings.Count(out.String(), text); got != lines {
				t.Errorf("%d lines with %q, want %d", got, text, lines)
			}
		}
		want("version is", burst)
		want("routine", 1000)
		want("input/output error", 1)

		g.Flush()
		want(`peer=999 repeatsLeftOut=979 cause="blk_999: version is 999"`, 1)
		want("repeatsLeftOut", 1)
		log.Warn("operation failed", "cause", errors.New("version is 5"))
		want("version is", burst+2)
		if got := g.metrics.LogLines(slog.LevelWarn); got != 1002 {
			t.Errorf("%d warnings were counted", got)
		}
		g.Flush()
	})
}

type lineChannel chan string

func (c lineChannel) Write(line []byte) (int, error) {
	c <- string(line)
	return len(line), nil
}

func TestAWindowEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lines := make(lineChannel, burst)
		log, began := Govern(Text(lines, nil), slog.LevelInfo, new(metrics.Registry)).Logger(), time.Now()
		for range burst + 3 {
			log.Error("again")
		}
		for range burst {
			<-lines
		}
		if line := <-lines; !strings.Contains(line, "repeatsLeftOut=2") || time.Since(began) != window {
			t.Errorf("after %v: %s", time.Since(began), line)
		}
	})
}

func TestTextOfAPeersChoosingCannotFloodTheLog(t *testing.T) {
	g, log, out := governedLog()
	defer g.Flush()
	word := func(n int) string {
		return strings.Map(func(digit rune) rune { return digit - '0' + 'a' }, fmt.Sprint(n))
	}
	for i := range 10_000 {
		log.Warn("refused", "cause", errors.New(word(i)))
	}
	log.Warn("a disk has failed")
	for i := range 10_000 {
		log.Warn(word(i))
	}
	if lines := strings.Count(out.String(), "\n"); lines > 2*maxKinds+2*burst || !strings.Contains(out.String(), "a disk has failed") {
		t.Errorf("%d lines:\n%.2000s", lines, out)
	}
}

func TestDebugShowsEverything(t *testing.T) {
	g, log, out := governedLog()
	log.Debug("hidden")
	g.Level.Set(slog.LevelDebug)
	log.Debug("shown")
	for range 2 * burst {
		log.Warn("again")
	}
	if got := out.String(); strings.Contains(got, "hidden") || !strings.Contains(got, "shown") || strings.Count(got, "again") != 2*burst {
		t.Errorf("got\n%s", got)
	}
}
