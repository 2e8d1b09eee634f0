package webauth

import (
	"bytes"
	"encoding/base64"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/keytab"

	"ringnode/internal/authorize"
	"ringnode/internal/clock"
	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/kerberos"
)

const (
	authenticating = "hadoop.http.filter.initializers=org.apache.hadoop.security.AuthenticationFilterInitializer"
	authorizing    = "hadoop.security.authorization=true"
)

// newSite serves /user and /admin under some settings.
func newSite(t *testing.T, now clock.Clock, realms *kerberos.Config, settings ...string) http.Handler {
	t.Helper()
	source := config.Source{Dir: t.TempDir()}
	for _, setting := range append([]string{"fs.defaultFS=hdfs://localhost:1", "dfs.cluster.administrators=ada", "hadoop.http.authentication.token.validity=60"}, settings...) {
		key, value, _ := strings.Cut(setting, "=")
		source.Overrides = append(source.Overrides, config.Override{Key: key, Value: value})
	}
	cfg, err := config.Load(source)
	expect.OK(t, err)
	policy := authorize.Open()
	policy.Proxies = cfg.Security.Access.Proxies
	opts := Options{Web: &cfg.Web, Policy: policy, Clock: now, Log: slog.New(slog.DiscardHandler)}
	if realms != nil {
		a := cfg.Web.Authentication
		opts.Negotiator, err = kerberos.NewNegotiator(kerberos.Options{Config: realms, Principal: a.Principal, Keytab: a.Keytab})
		expect.OK(t, err)
	}
	guard := New(opts)
	page, site := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), http.NewServeMux()
	site.Handle("/", guard.ForUsers(page))
	site.Handle("/admin", guard.ForAdministrators(page))
	return site
}

func get(t *testing.T, site http.Handler, target string, headers ...string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, target, http.NoBody), httptest.NewRecorder()
	request.RemoteAddr = "127.0.0.1:1"
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	site.ServeHTTP(reply, request)
	return reply
}

func TestWhoIsAdmitted(t *testing.T) {
	const proxying = "hadoop.http.filter.initializers=org.apache.hadoop.hdfs.web.AuthFilterInitializer"
	const filters, static = "hadoop.http.filter.initializers=", "org.apache.hadoop.http.lib.StaticUserWebFilter"
	const staticAda = authorizing + " hadoop.http.staticuser.user=ada "
	for settings, answers := range map[string]map[string]int{
		"a=b":       {"/user": 200, "/admin": 200},
		authorizing: {"/user": 200, "/admin": 403, "/admin?user.name=ada": 403},
		authorizing + " hadoop.http.staticuser.user=ada":                     {"/admin": 200},
		authorizing + " hadoop.security.instrumentation.requires.admin=true": {"/user": 403},
		authorizing + " " + authenticating: {
			"/user": 200, "/admin": 403, "/admin?user.name=bob": 403, "/admin?user.name=ada": 200, "/admin?user.name=bob&doas=ada": 403,
		},
		authorizing + " dfs.cluster.administrators=* " + authenticating:                  {"/admin": 403, "/admin?user.name=bob": 200},
		staticAda + authenticating + "," + static:                                        {"/admin": 200},
		staticAda + filters + static + "," + strings.TrimPrefix(authenticating, filters): {"/admin": 403},
		filters + "com.example.SingleSignOn":                                             {"/user": 403, "/admin": 403},
		filters + "org.apache.hadoop.security.HttpCrossOriginFilterInitializer":          {"/user": 200},
		authenticating + " hadoop.http.authentication.signature.secret.file=/":           {"/user?user.name=bob": 200},
		authenticating + " hadoop.http.authentication.simple.anonymous.allowed=false":    {"/user": 401, "/user?user.name=bob": 200},
		authorizing + " " + proxying + " hadoop.proxyuser.knox.hosts=127.0.0.1 hadoop.proxyuser.knox.users=*": {
			"/admin?user.name=knox&doAs=ada": 200, "/admin?user.name=knox&doas=bob": 403, "/user?user.name=bob&doas=ada": 403,
		},
	} {
		site := newSite(t, clock.System{}, nil, strings.Fields(settings)...)
		for target, want := range answers {
			if reply := get(t, site, target); reply.Code != want {
				t.Errorf("%s under %s: %d %s, want %d", target, settings, reply.Code, reply.Body, want)
			}
		}
	}
}

func TestCookieStandsForItsUserUntilItExpires(t *testing.T) {
	secret := filepath.Join(t.TempDir(), "secret")
	expect.OK(t, os.WriteFile(secret, []byte("shared\n"), 0o600))
	now := clock.NewManual(time.Unix(1e9, 0))
	settings := []string{authenticating, authorizing, "hadoop.http.authentication.signature.secret.file=" + secret}
	site, sibling, stranger := newSite(t, now, nil, settings...), newSite(t, now, nil, settings...), newSite(t, now, nil, settings[:2]...)
	cookieOf := func(user string) string {
		cookie, _, _ := strings.Cut(get(t, site, "/user?user.name="+user).Header().Get("Set-Cookie"), ";")
		return cookie
	}
	expect := func(what string, site http.Handler, cookie string, want int) {
		if reply := get(t, site, "/admin", "Cookie", cookie); reply.Code != want {
			t.Errorf("%s (%s): %d, want %d", what, cookie, reply.Code, want)
		}
	}
	ada := cookieOf("ada")
	expect("with the same secret", sibling, ada, 200)
	expect("with another secret", stranger, ada, 403)
	expect("with the file set aside", newSite(t, now, nil, append(settings, "hadoop.http.authentication.signer.secret.provider=random")...), ada, 403)
	expect("altered", site, strings.ReplaceAll(cookieOf("bob"), "bob", "ada"), 403)
	expect("with a field in the name", site, cookieOf("bob%26u=ada"), 403)
	now.Advance(time.Minute)
	expect("expired", site, ada, 403)
}

// withAlias copies a keytab, with its keys under a second host too, as Active Directory gives them out.
func withAlias(t *testing.T, path, host string) string {
	t.Helper()
	table, err := keytab.Load(path)
	expect.OK(t, err)
	for _, entry := range table.Entries {
		entry.Principal.Components = []string{"HTTP", host}
		table.Entries = append(table.Entries, entry)
	}
	data, err := table.Marshal()
	expect.OK(t, err)
	path = filepath.Join(t.TempDir(), "keytab")
	expect.OK(t, os.WriteFile(path, data, 0o600))
	return path
}

func TestSPNEGOWithCurl(t *testing.T) {
	const service = "HTTP/localhost"
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, service, "ada", "bob")
	realms, err := kerberos.LoadConfig(kdc.ConfPath)
	expect.OK(t, err)
	keys := withAlias(t, kdc.Keytab(service), "otherhost")
	for _, principal := range []string{service, "*"} {
		const key = "hadoop.http.authentication."
		site := newSite(t, clock.System{}, realms, authenticating, authorizing, key+"type=kerberos",
			key+"kerberos.principal="+principal, key+"kerberos.keytab="+keys, key+"kerberos.endpoint.whitelist=/open")
		tokens := make(chan string, 16)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if token := r.Header.Get("Authorization"); token != "" {
				tokens <- token
			}
			site.ServeHTTP(w, r)
		}))
		t.Cleanup(server.Close)
		for _, c := range [][3]string{{"ada", "/admin", "200"}, {"bob", "/admin", "403"}, {"bob", "/user", "200"}} {
			expect.OK(t, kdc.Kinit(t.Context(), c[0]))
			curl := exec.CommandContext(t.Context(), "curl", "-sS", "--noproxy", "*", "--negotiate", "-u", ":", "-o", os.DevNull, "-w", "%{http_code}",
				strings.Replace(server.URL, "127.0.0.1", "localhost", 1)+c[1])
			curl.Env = append(os.Environ(), kdc.Environment(c[0])...)
			if status, err := curl.CombinedOutput(); err != nil || string(status) != c[2] {
				t.Fatalf("%s at %s: %s, %v; want %s", c[0], c[1], status, err, c[2])
			}
		}
		replayed := <-tokens
		token, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(replayed, "Negotiate "))
		expect.OK(t, err)
		renamed := "Negotiate " + base64.StdEncoding.EncodeToString(bytes.Replace(token, []byte("localhost"), []byte("otherhost"), 1))
		for _, c := range []struct {
			target, token string
			want          int
		}{
			{"/user?user.name=ada", "", 401}, {"/open", "", 200}, {"/user", "Basic YTpi", 401},
			{"/user", replayed, 403}, {"/user", renamed, 403},
			{"/user", replayed[:len("Negotiate ")+40], 403}, {"/user", "Negotiate", 403}, {"/user", "Negotiate !", 403},
		} {
			if reply := get(t, site, c.target, "Authorization", c.token); reply.Code != c.want {
				t.Errorf("%s with %.30q: %d %s, want %d", c.target, c.token, reply.Code, reply.Body, c.want)
			}
		}
	}
}
