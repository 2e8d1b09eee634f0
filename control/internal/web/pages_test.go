package web

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"
)

func TestPages(t *testing.T) {
	s := newSite(t, "u1")
	for _, c := range []struct {
		path, accept string
		status       int
		want         string // Without blanks.
	}{
		{"/conf", "", 200, "<name>a.password</name><value>******</value>"},
		{"/conf?name=b", "", 200, "<configuration><property><name>b</name><value>&lt;&amp;&gt;</value><final>true</final><source>core-site.xml:3</source></property></configuration>"},
		{"/conf", "application/json", 200, `{"properties":[{"key":"a.password","value":"\u003credacted\u003e","isFinal":false`},
		{"/conf?name=b", "application/json", 200, `{"property":{"key":"b",`},
		{"/conf?name=c", "", 404, "Propertycnotfound"},
		{"/prom", "", 200, `#TYPEdatanode_blocks_in_pending_ibrgaugedatanode_blocks_in_pending_ibr{context="dfs",hostname="dn1",sessionid="null"}0`},
		{"/prom", "", 200, `#TYPEfs_volume_total_data_file_ioscounterfs_volume_total_data_file_ios{context="dfs",hostname="dn1",volumename="/a"}0fs_volume_total`},
		{"/jmx", "", 200, `"EvictWritersAvgTime":500.0,"EvictWritersNumOps":2,`},
		{"/jmx", "", 200, `"LifelinesForlake-nn1AvgTime":250.0,"LifelinesForlake-nn1NumOps":4,`},
		{"/stacks", "", 200, "web.serveStacks"},
		{"/robots.txt", "", 200, "Disallow:/"},
		{"/logLevel?log=%3Cscript%3E", "", 200, "<!--OUTPUT-->SubmittedClassName:<b>&lt;script&gt;</b>"},
		{"/logLevel?log=a&level=loud", "", 200, "BadLevel:<b>loud</b><br><!--OUTPUT-->EffectiveLevel:<b>INFO</b>"},
	} {
		status, body := s.fetch(c.path, c.accept)
		if status != c.status || !strings.Contains(strings.Join(strings.Fields(string(body)), ""), c.want) {
			t.Errorf("%s: status %d, want %d and %s in\n%s", c.path, status, c.status, c.want, body)
		}
	}
	if status, _ := s.fetch("/logLevel?log=a&level=TRACE"); status != http.StatusOK || s.level.Level() != slog.LevelDebug {
		t.Errorf("after setting TRACE: status %d, level %v", status, s.level.Level())
	}
}

func TestMethodsAndSizes(t *testing.T) {
	s := newSite(t, "u1")
	for _, c := range []struct {
		method, path     string
		head, body, want int
	}{
		{http.MethodOptions, "/jmx", 0, 0, http.StatusOK},
		{http.MethodPost, "/jmx", 0, 0, http.StatusMethodNotAllowed},
		{http.MethodPost, "/sink", 64 << 10, maxRequest, http.StatusOK},
		{http.MethodPost, "/sink", 0, maxRequest + 1, http.StatusRequestEntityTooLarge},
		{http.MethodGet, "/sink", maxRequest + 8<<10, 0, http.StatusRequestHeaderFieldsTooLarge},
	} {
		request, err := http.NewRequestWithContext(t.Context(), c.method, s.url+c.path, strings.NewReader(strings.Repeat("b", c.body)))
		if err != nil {
			t.Fatal(err)
		}
		request.Close = true // On a used connection the server has read ahead, past its count.
		request.Header.Set("Padding", strings.Repeat("h", c.head))
		reply, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		if err := reply.Body.Close(); err != nil || reply.StatusCode != c.want {
			t.Errorf("%+v: status %d, %v", c, reply.StatusCode, err)
		}
	}
}
