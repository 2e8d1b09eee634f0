package webauth

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/config"
)

// A cookie names the user for whom it was written, or nobody, whatever the names hold and whatever is added to it.
func FuzzCookie(f *testing.F) {
	f.Add("ann", "ann@REALM", "")
	f.Add("ann&u=ada", "p", "")
	f.Add("ann", "p", "&u=ada")
	c := &cookies{&config.WebAuthentication{CookieLasts: time.Hour}, "simple", []byte("secret"), clock.NewManual(time.Unix(1, 0))}
	f.Fuzz(func(t *testing.T, user, principal, added string) {
		request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", http.NoBody), httptest.NewRecorder()
		c.write(reply, request, user, principal)
		var value string
		cookie, err := http.ParseSetCookie(reply.Header().Get("Set-Cookie"))
		if err == nil {
			value = cookie.Value
		}
		request.Header.Set("Cookie", cookieName+"="+value+added)
		if got, valid := c.read(request); valid && (err != nil || got != user) || !valid && err == nil && user != "" && added == "" {
			t.Errorf("%q names %q: %t", value+added, got, valid)
		}
	})
}
