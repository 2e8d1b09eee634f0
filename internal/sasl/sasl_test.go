package sasl

import (
	"errors"
	"maps"
	"strings"
	"testing"
)

// Package channel tests every quality and cipher against the JDK.

func TestProofsOfTheRFCsExample(t *testing.T) {
	e := exchange{
		user: "chris", realm: "elwood.innosoft.com", uri: "imap/elwood.innosoft.com", nonce: "OA6MG9tEQGm2hh", cnonce: "OA6MHXh6VqTrRk", qop: Authentication,
	}
	if e.deriveSecret("secret"); e.clientProof() != "d388dad90d4bbd760a152321f2143af7" || e.serverProof() != "ea40f60335c427b5527b84dbabcdfffd" {
		t.Errorf("the proofs are %s and %s", e.clientProof(), e.serverProof())
	}
}

func TestDirectives(t *testing.T) {
	for text, want := range map[string]directives{
		"":                                      {},
		`A=1, b = "x, y" ,,c=`:                  {"a": "1", "b": "x, y", "c": ""},
		`a=` + quote(`"\`):                      {"a": `"\`},
		`realm="first",realm="second"`:          {"realm": "first"},
		`qop=auth-conf,QOP=auth`:                nil,
		`a="open`:                               nil,
		`a="open\`:                              nil,
		`a,b=1`:                                 nil,
		`=1`:                                    nil,
		"a=" + strings.Repeat("x", maxExchange): nil,
	} {
		if got, err := parseDirectives([]byte(text)); !maps.Equal(got, want) || errors.Is(err, ErrMalformed) != (want == nil) {
			t.Errorf("%.40s: got %v, %v", text, got, err)
		}
	}
}

func TestResponseIsGoodOnceAndForOneService(t *testing.T) {
	qops := []QOP{Privacy}
	server := Server{Protocol: "hdfs", ServerName: "0", QOPs: qops, Password: func(string) (string, error) { return "sesame", nil }}
	respond := func(protocol string) []byte {
		client := Client{Protocol: protocol, ServerName: "0", QOPs: qops, User: "user", Password: "sesame"}
		response, err := client.Respond(server.Challenge())
		if err != nil {
			t.Fatal(err)
		}
		return response
	}
	want := func(what string, response []byte, want error) {
		if _, _, err := server.Verify(response); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
	want("another service", respond("other"), ErrMalformed)
	want("as another user", append(respond("hdfs"), `,authzid="root"`...), ErrMalformed)
	response := respond("hdfs")
	want("the first time", response, nil)
	want("again", response, ErrMalformed)
	server.Challenge()
	want("to a new challenge", response, ErrMalformed)
}
