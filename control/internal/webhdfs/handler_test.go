package webhdfs

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/rpc"
	"ringnode/internal/wire/pb"
)

// journal is a list of lines that several goroutines add to.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

// fakeNameNode has only empty files, and notes the name of each call.
func fakeNameNode(t *testing.T, calls io.Writer) string {
	methods := rpc.Protocol{}
	for name, reply := range map[string]proto.Message{
		"getServerDefaults": &pb.GetServerDefaultsResponseProto{ServerDefaults: &pb.FsServerDefaultsProto{
			BlockSize: new(uint64(512)), BytesPerChecksum: new(uint32(512)), Replication: new(uint32(1)), WritePacketSize: new(uint32), FileBufferSize: new(uint32),
		}},
		"getBlockLocations": &pb.GetBlockLocationsResponseProto{Locations: &pb.LocatedBlocksProto{
			FileLength: new(uint64), UnderConstruction: new(false), IsLastBlockComplete: new(true),
		}},
		"create": &pb.CreateResponseProto{}, "fsync": &pb.FsyncResponseProto{},
		"complete": &pb.CompleteResponseProto{Result: new(true)}, "delete": &pb.DeleteResponseProto{Result: new(true)},
	} {
		methods[name] = func(context.Context, rpc.Caller, []byte) (proto.Message, error) {
			fmt.Fprintln(calls, name)
			return reply, nil
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	server := rpc.Serve(listener, rpc.ServerOptions{Protocols: map[string]rpc.Protocol{"org.apache.hadoop.hdfs.protocol.ClientProtocol": methods}})
	t.Cleanup(func() { expect.OK(t, server.Close(context.Background())) })
	return listener.Addr().String()
}

type rig struct {
	*httptest.Server
	calls, log journal
}

// serve knows one nameservice, "ns".
func serve(t *testing.T, cfg config.WebHDFS) *rig {
	r := new(rig)
	cfg.NameNodes.Nameservices = map[string][]string{"ns": {fakeNameNode(t, &r.calls)}}
	cfg.DefaultUser, cfg.UserPattern = "nobody", regexp.MustCompile(`^\w+$`)
	r.Server = httptest.NewServer(New(Options{Config: cfg, BlockSize: 512, Tokens: true, Log: slog.New(slog.NewTextHandler(&r.log, nil))}))
	t.Cleanup(r.Close)
	return r
}

// ask sends a request as it is spelled, and returns the status and the body. Unless it stalls, it then closes its half.
func (r *rig) ask(t *testing.T, line, rest string, stall bool) string {
	t.Helper()
	conn, err := net.Dial("tcp", r.Listener.Addr().String())
	expect.OK(t, err)
	defer func() { _ = conn.Close() }()
	method, target, _ := strings.Cut(line, " ")
	_, err = fmt.Fprintf(conn, "%s /webhdfs/v1%s&namenoderpcaddress=ns HTTP/1.1\r\nHost: node\r\n%s", method, target, rest)
	expect.OK(t, err)
	if !stall {
		expect.OK(t, conn.(*net.TCPConn).CloseWrite())
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	expect.OK(t, err)
	body, err := io.ReadAll(response.Body)
	expect.OK(t, errors.Join(err, response.Body.Close()))
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

// tokenOfBob has an identifier that ends after its owner, and the password "pw".
const tokenOfBob = "BQADYm9iAnB3AAA"

func TestGuards(t *testing.T) {
	csrf := config.WebHDFS{CSRF: &config.CSRF{Header: "X-XSRF-HEADER", IgnoredMethods: []string{"GET"}, Browsers: []*regexp.Regexp{regexp.MustCompile("^Mozilla")}}}
	hosts := config.WebHDFS{Hosts: &config.HostRules{
		{User: "ann", Network: netip.MustParsePrefix("127.0.0.0/8"), Dir: "/ann"},
		{User: "ann", Network: netip.MustParsePrefix("192.0.2.0/24"), Dir: "/"},
		{User: "*", Dir: "/public/"},
	}}
	const browser = "User-Agent: Mozilla/5.0\r\n"
	for _, tc := range []struct {
		cfg                 config.WebHDFS
		line, headers, want string
	}{
		{csrf, "PUT /f?op=CREATE", browser, "^400 .*Missing Required Header"},
		{csrf, "PUT /f?op=CREATE", browser + "x-xsrf-header:\r\n", "^201"},
		{csrf, "PUT /f?op=CREATE", "User-Agent: curl\r\n", "^201"},
		{csrf, "GET /f?op=OPEN", browser, "^200"},
		{hosts, "GET /ann/f?op=OPEN&user.name=ann", "", "^200"},
		{hosts, "GET /public/f?op=OPEN", "", "^200"},
		{hosts, "PUT /f?op=CREATE", "", "^201"},
		{hosts, "GET /annex/f?op=OPEN&user.name=ann", "", "^403 .*write-only for ann@127.0.0.1"},
		{hosts, "GET /public/../f?op=OPEN", "", "^403"},
		{hosts, "GET /ann/f?op=%6Fpen", "", "^403 .*write-only for nobody@"},
		{hosts, "GET /ann/f?op=OPEN&user.name=ann&delegation=" + tokenOfBob, "", "^403 .*write-only for bob@"},
		{config.WebHDFS{Hosts: new(config.HostRules)}, "GET /f?op=OPEN", "", "^403"},
		{config.WebHDFS{Refusal: "no such filter"}, "GET /f?op=OPEN", "", "^403 .*no such filter"},
		{config.WebHDFS{}, "GET /f?op=OPEN&namenoderpcaddress=", "", "^400 .*namenoderpcaddress is missing"},
		{config.WebHDFS{}, "GET /f?op=OPEN&delegation=" + tokenOfBob[:8], "", "^403 .*not a delegation token"},
		{config.WebHDFS{}, "GET /%FF?op=OPEN", "", "^400 .*UTF-8"},
		{config.WebHDFS{}, "GET /f?op=OPEN&offset=%", "", "^400 .*Invalid query"},
		{config.WebHDFS{}, "GET 2/f?op=OPEN", "", "^404"},
	} {
		r := serve(t, tc.cfg)
		got := r.ask(t, tc.line, tc.headers+"\r\n", true)
		if !regexp.MustCompile(tc.want).MatchString(got) || got[0] != '2' && r.calls.String() != "" {
			t.Errorf("%s: got %s after the calls %q, want %s", tc.line, got, &r.calls, tc.want)
		}
		r.Close()
		if log := r.log.String(); !strings.Contains(log, "status="+got[:3]) || strings.Contains(log, tokenOfBob[:8]) {
			t.Errorf("%s: want its status in the log, and no token: %s", tc.line, log)
		}
	}
}

func TestOtherNameNodesAreNotCalled(t *testing.T) {
	var calls journal
	got := serve(t, config.WebHDFS{}).ask(t, "GET /f?op=OPEN&namenoderpcaddress="+fakeNameNode(t, &calls), "\r\n", true)
	if !strings.HasPrefix(got, "403") || !strings.Contains(got, "ringnode.webhdfs.namenodes") || calls.String() != "" {
		t.Errorf("got %s after the calls %q", got, &calls)
	}
}

func TestNamesAreComparedByAddress(t *testing.T) {
	d := newDirectory(config.ClientNameNodes{Addresses: []string{"first:8020", "second:8020", "unresolved:9000"}})
	d.resolve = func(_ context.Context, _, host string) ([]netip.Addr, error) {
		addr, err := netip.ParseAddr(map[string]string{"first": "127.0.0.1", "second": "127.0.0.2", "alias": "::ffff:127.0.0.2", "other": "127.0.0.3"}[host])
		if err != nil {
			return nil, err
		}
		return []netip.Addr{addr}, nil
	}
	for name, want := range map[string]string{
		"FIRST:8020": "first:8020", "first": "first:8020", "alias:8020": "second:8020", "unresolved:9000": "unresolved:9000",
		"first:9000": "", "first:1": "", "other:8020": "", "unknown:9000": "", "other@first:8020": "",
	} {
		service, err := d.find(t.Context(), name)
		if (err != nil) != (want == "") || err == nil && !slices.Equal(service.inOrder(), []string{want}) {
			t.Errorf("%s: got %v, %v; want %q", name, service, err, want)
		}
	}
}

func TestBrokenUploadIsDeleted(t *testing.T) {
	for name, tc := range map[string]struct {
		rest string
		idle time.Duration
	}{
		"short of its length": {rest: "Content-Length: 10\r\n\r\nshort"},
		"no last chunk":       {rest: "Transfer-Encoding: chunked\r\n\r\n5\r\nwhole\r\n"},
		"bad chunk":           {rest: "Transfer-Encoding: chunked\r\n\r\nnonsense\r\n"},
		"stalled":             {rest: "Content-Length: 10\r\n\r\nshort", idle: time.Second},
	} {
		r := serve(t, config.WebHDFS{IdleTimeout: tc.idle})
		got := r.ask(t, "PUT /f?op=CREATE", tc.rest, tc.idle > 0)
		if calls := r.calls.String(); !strings.HasPrefix(got, "403") || !strings.Contains(got, "broke off") || !strings.HasSuffix(calls, "create\nfsync\ndelete\n") {
			t.Errorf("%s: got %s after the calls %q", name, got, calls)
		}
	}
}

func TestBodyThatNeverComesIsNotAwaitedForEver(t *testing.T) {
	conn, err := net.Dial("tcp", serve(t, config.WebHDFS{IdleTimeout: time.Second}).Listener.Addr().String())
	expect.OK(t, err)
	defer func() { _ = conn.Close() }()
	expect.OK(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	_, err = io.WriteString(conn, "GET /webhdfs/v1/f?op=OPEN&namenoderpcaddress=ns HTTP/1.1\r\nHost: node\r\nContent-Length: 10\r\n\r\n")
	expect.OK(t, err)
	if got, err := io.ReadAll(conn); err != nil {
		t.Errorf("got %q and %v, want the connection closed", got, err)
	}
}

func TestRefusalReachesAClientThatSendsAllFirst(t *testing.T) {
	const size = 32 << 20 // More than sockets hold.
	rest := fmt.Sprintf("Content-Length: %d\r\n\r\n%s", size, make([]byte, size))
	if got := serve(t, config.WebHDFS{}).ask(t, "PUT /f?op=CREATE&blocksize=1000", rest, true); !strings.Contains(got, "not a multiple") {
		t.Errorf("got %s", got)
	}
}
