package webauth

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"strconv"
	"strings"

	"ringnode/internal/clock"
	"ringnode/internal/config"
	"ringnode/internal/smallfile"
)

// cookies spares a caller a new ticket for each request. They are in Hadoop's form, so that daemons
// of either make that share a secret take each other's:
//
//	u=user&p=principal&t=type[&i=idle until]&e=expiry&s=signature
type cookies struct {
	*config.WebAuthentication
	kind   string
	secret []byte
	clock  clock.Clock
}

const cookieName, signatureMark = "hadoop.auth", "&s="

func newCookies(a *config.WebAuthentication, clock clock.Clock, log *slog.Logger) *cookies {
	secret, err := smallfile.Read(a.SecretFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("cannot read hadoop.http.authentication.signature.secret.file; signing cookies with a random secret", "cause", err)
	}
	if err != nil || len(secret) == 0 {
		secret = []byte(rand.Text())
	}
	c := &cookies{a, "simple", secret, clock}
	if a.SPNEGO {
		c.kind = "kerberos"
	}
	return c
}

func (c *cookies) signed(text string) string {
	mac := hmac.New(sha256.New, c.secret)
	mac.Write([]byte(text))
	return text + signatureMark + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

func (c *cookies) write(w http.ResponseWriter, r *http.Request, user, principal string) {
	if strings.ContainsFunc(user+principal, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`&";\`, r) }) {
		return // Such a name could add fields of its own to what we sign.
	}
	text := fmt.Sprintf("u=%s&p=%s&t=%s&e=%d", user, principal, c.kind, c.clock.Now().Add(c.CookieLasts).UnixMilli())
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: c.signed(text), Quoted: true, Path: "/", Domain: c.CookieDomain, Secure: r.TLS != nil, HttpOnly: true,
	})
}

func (c *cookies) read(r *http.Request) (user string, valid bool) {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return "", false
	}
	text, _, _ := strings.Cut(cookie.Value, signatureMark)
	if !hmac.Equal([]byte(c.signed(text)), []byte(cookie.Value)) {
		return "", false
	}
	fields := map[string]string{}
	for field := range strings.SplitSeq(text, "&") {
		name, value, _ := strings.Cut(field, "=")
		fields[name] = value
	}
	ahead := func(name string) bool {
		millis, err := strconv.ParseInt(fields[name], 10, 64)
		return err == nil && c.clock.Now().UnixMilli() < millis
	}
	return fields["u"], fields["u"] != "" && fields["t"] == c.kind && ahead("e") && (fields["i"] == "" || ahead("i"))
}
