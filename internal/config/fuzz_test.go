package config

import (
	"maps"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"
)

// Any value of any key gives an error, or a node that can run.
func FuzzKey(f *testing.F) {
	keys := slices.Concat(slices.Sorted(maps.Keys(baseDefaults)), slices.Sorted(maps.Keys(hdfsDefaults)))
	keys = slices.DeleteFunc(keys, func(key string) bool { // Those would have files of this machine read.
		return strings.Contains(key, "file") || strings.Contains(key, "resource") || strings.Contains(key, "provider.path") || strings.HasSuffix(key, ".conf")
	})
	for key, value := range map[string]string{
		"dfs.heartbeat.interval": "9223372036854775807d", "dfs.blocksize": "-1e", KeyDataDir: "[SSD]file://host/a,${b}",
		"dfs.datanode.address": "[::1]:65536", "dfs.datanode.data.dir.perm": "u=rwx,g-w", "dfs.data.transfer.max.packet.size": "0x0",
	} {
		f.Add(uint16(slices.Index(keys, key)), value)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, index uint16, value string) {
		key := keys[int(index)%len(keys)]
		node, err := Load(Source{Dir: dir, Overrides: []Override{{KeyDefaultFS, "hdfs://nn"}, {key, value}}})
		if err != nil {
			return
		}
		transfer := node.Transfer
		if len(node.Storage.Volumes) == 0 || node.Reports.HeartbeatInterval <= 0 || node.Loops < 0 ||
			min(transfer.MaxConnections, transfer.MaxPacketSize) <= 0 || transfer.BlockSize <= 0 ||
			min(transfer.ReadTimeout, transfer.WriteTimeout) < 0 || max(transfer.ReadTimeout, transfer.WriteTimeout, node.Reports.FullInterval) > forever {
			t.Errorf("%s gives %+v", key, node)
		}
	})
}

// A number is read exactly, or refused, or as a time capped. None wraps around.
func FuzzNumbers(f *testing.F) {
	f.Add("8", uint8(6))
	f.Add("-9223372036854775808", uint8(0))
	f.Fuzz(func(t *testing.T, digits string, unit uint8) {
		exact, ok := new(big.Int).SetString(digits, 10)
		if !ok {
			return
		}
		unit %= 7
		size, err := parseSize(digits + []string{"", "k", "M", "g", "T", "p", "E"}[unit])
		if want := new(big.Int).Lsh(exact, 10*uint(unit)); want.IsInt64() != (err == nil) || err == nil && size != want.Int64() {
			t.Errorf("got %d bytes and %v, want %v", size, err, want)
		}
		suffix := slices.Sorted(maps.Keys(timeUnits))[unit]
		got, err := parseSeconds(digits + suffix)
		want := new(big.Int).Mul(exact, big.NewInt(int64(timeUnits[suffix])))
		if want.CmpAbs(big.NewInt(int64(forever))) > 0 {
			want.SetInt64(int64(exact.Sign()) * int64(forever))
		}
		if exact.IsInt64() != (err == nil) || err == nil && got != time.Duration(want.Int64()) {
			t.Errorf("got %v and %v, want %v ns", got, err, want)
		}
	})
}

// Expansion ends, grows a text only by its substitutions, and leaves nothing to be expanded again.
func FuzzVariables(f *testing.F) {
	f.Add("${a}/${${b}}${env.NONE:-x}", "${b}${b}", "a")
	f.Add("${a}", "${b}", "${a}")
	f.Fuzz(func(t *testing.T, text, a, b string) {
		p := &properties{settings: map[string]setting{"a": {text: a, hasText: true}, "b": {text: b, hasText: true}}}
		got, err := p.expand(text)
		if err != nil {
			return
		}
		if again, err := p.expand(got); err != nil || again != got {
			t.Errorf("got %q, and of that %q, %v", got, again, err)
		}
		if !strings.Contains(text+a+b, "env") && len(got) > len(text)+maxSubstitutions*max(len(a), len(b)) {
			t.Errorf("got %d bytes", len(got))
		}
	})
}

// Every complaint about a site's file names it.
func FuzzSiteFile(f *testing.F) {
	f.Add(prop("a", "1", "<final>true</final>") + prop("a", "${a}") + `<property name="b" value="2"><property><vlaue/></property></property><name/>`)
	f.Fuzz(func(t *testing.T, elements string) {
		if strings.Contains(elements, "include") { // It could name any file of this machine.
			return
		}
		var found findings
		loadProperties(Source{Dir: files{hdfsSite: site(elements)}.write(t)}, &found)
		for _, err := range found.errs {
			found.warnings = append(found.warnings, err.Error())
		}
		for _, complaint := range found.warnings {
			if !strings.Contains(complaint, hdfsSite) {
				t.Errorf("this names no file: %s", complaint)
			}
		}
	})
}
