// Package top follows a running ringnode through its HTTP port, and shows it on a terminal or as JSON.
package top

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"time"
)

const (
	requestTimeout = 10 * time.Second
	// maxAnswer is a hundred times what a node with a hundred volumes sends.
	maxAnswer = 8 << 20
)

// Client asks one node for its figures.
type Client struct {
	target Target
	http   *http.Client
}

// NewClient touches no network. It goes through no proxy, and follows no redirection.
func NewClient(target Target) *Client {
	jar, _ := cookiejar.New(nil) // It never fails. The node's cookie saves a ticket for each request.
	return &Client{target, &http.Client{
		Transport: &http.Transport{TLSClientConfig: target.TLS}, Jar: jar, Timeout: requestTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Close closes the connection.
func (c *Client) Close() { c.http.CloseIdleConnections() }

func (c *Client) fetch(ctx context.Context) (*figures, error) {
	answer, err := c.get(ctx, "")
	if err == nil && answer.status == http.StatusUnauthorized && answer.challenge == "Negotiate" {
		answer, err = c.getWithTicket(ctx)
	}
	var f figures
	switch {
	case err != nil:
	case answer.status == http.StatusOK && json.Unmarshal(answer.body, &f) == nil && f.Now != 0:
		return &f, nil
	case answer.status == http.StatusOK, answer.status == http.StatusNotFound:
		err = errors.New("this is no ringnode's HTTP port: it has no status.json. A Java DataNode has none")
	default:
		line, _, _ := strings.Cut(string(answer.body), "\n")
		err = fmt.Errorf("it answers %d %s: %.200s", answer.status, http.StatusText(answer.status), printable(line))
	}
	return nil, fmt.Errorf("%v: %w", c.target.URL, err)
}

func (c *Client) getWithTicket(ctx context.Context) (answer, error) {
	realms, err := c.target.Realms.Open()
	var token []byte
	if err == nil {
		token, err = realms.NegotiateAsUser(ctx, cmp.Or(c.target.Name, c.target.URL.Hostname()))
	}
	if err != nil {
		return answer{}, fmt.Errorf("it asks for a Kerberos ticket (SPNEGO): %w", err)
	}
	return c.get(ctx, "Negotiate "+base64.StdEncoding.EncodeToString(token))
}

type answer struct {
	status    int
	challenge string
	body      []byte
}

func (c *Client) get(ctx context.Context, authorization string) (answer, error) {
	page := *c.target.URL
	page.Path, page.RawQuery = "/status.json", url.Values{"user.name": {c.target.User}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, page.String(), nil)
	if err != nil {
		return answer{}, err
	}
	if authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return answer{}, explain(errors.Unwrap(err)) // Without the URL, which the caller gives.
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	return answer{response.StatusCode, response.Header.Get("WWW-Authenticate"), body}, errors.Join(err, response.Body.Close())
}

func explain(err error) error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w; call the node by the name in its certificate, and give its issuer with --cacert", err)
	}
	if text := err.Error(); strings.Contains(text, "tls: certificate required") || strings.Contains(text, "tls: handshake failure") {
		return fmt.Errorf("%w; if the node asks for a client certificate, give --cert and --key", err)
	}
	return err
}
