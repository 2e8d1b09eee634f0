package webhdfs

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"ringnode/internal/config"
	"ringnode/internal/expect"
	"ringnode/internal/rpc"
)

func newHandler(t *testing.T, calls *journal, maxRequests int) *Handler {
	h := New(Options{BlockSize: 512, Tokens: true, MaxRequests: maxRequests, Log: slog.New(slog.DiscardHandler), Config: config.WebHDFS{
		NameNodes:   config.ClientNameNodes{Nameservices: map[string][]string{"ns": {fakeNameNode(t, calls)}}},
		DefaultUser: "nobody", UserPattern: regexp.MustCompile(`^\w+$`),
	}})
	h.nameNodes.Load().resolve = func(context.Context, string, string) ([]netip.Addr, error) { return nil, errors.ErrUnsupported }
	return h
}

func answer(ctx context.Context, h *Handler, method, path, query string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", http.NoBody), httptest.NewRecorder()
	request.Method, request.URL = method, &url.URL{Path: pathPrefix + path, RawQuery: query}
	h.ServeHTTP(reply, request)
	return reply
}

// Every refusal is an exception that clients can read, and a bad parameter is refused before any call.
func FuzzRequest(f *testing.F) {
	const ns = "&namenoderpcaddress=ns"
	f.Add("PUT", "/f", "op=create&replication=2;blocksize=1024&permission=1777&createflag=CREATE%252Csync_block&overwrite=TRUE&doas=bob"+ns)
	f.Add("GET", "/a/../f", "op=OPEN&offset=9223372036854775807&length=null&buffersize=1&user.name=ann"+ns)
	f.Add("GET", "", "op=GETFILECHECKSUM&delegation="+tokenOfBob+ns)
	f.Add("POST", "/f", "op=APPEND&namenoderpcaddress=[::1]:1")
	f.Fuzz(func(t *testing.T, method, path, query string) {
		var calls journal
		reply := answer(t.Context(), newHandler(t, &calls, 1), method, path, query)
		if reply.Code < http.StatusBadRequest {
			return
		}
		var body struct {
			RemoteException struct{ JavaClassName string }
		}
		err := json.Unmarshal(reply.Body.Bytes(), &body)
		if class := body.RemoteException.JavaClassName; err != nil || class == "" || reply.Code >= 500 || class == illegalArgumentException && calls.String() != "" {
			t.Errorf("got %d %s after the calls %q", reply.Code, reply.Body, &calls)
		}
	})
}

func TestRequestPastTheLimitIsToldToTryAgain(t *testing.T) {
	var calls journal
	const open = "op=OPEN&namenoderpcaddress=ns"
	h := newHandler(t, &calls, 1)
	leave, err := h.places.take(t.Context())
	expect.OK(t, err)
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if reply := answer(impatient, h, "GET", "/f", open); reply.Code != http.StatusServiceUnavailable || !strings.Contains(reply.Body.String(), rpc.RetriableException) {
		t.Errorf("got %d %s", reply.Code, reply.Body)
	}
	leave()
	for range 2 {
		if reply := answer(t.Context(), h, "GET", "/f", open); reply.Code != http.StatusOK {
			t.Errorf("with a place free: got %d %s", reply.Code, reply.Body)
		}
	}
}
