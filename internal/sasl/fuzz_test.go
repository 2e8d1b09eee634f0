package sasl

import (
	"bytes"
	"maps"
	"strings"
	"testing"
)

var everyQOP = []QOP{Privacy, Integrity, Authentication}

func newPair(qops []QOP, ciphers []Cipher) (*Client, *Server) {
	return &Client{Protocol: "hdfs", ServerName: "0", QOPs: qops, Ciphers: ciphers, User: "user", Password: "sesame"},
		&Server{Protocol: "hdfs", ServerName: "0", QOPs: everyQOP, Password: func(string) (string, error) { return "sesame", nil }}
}

func FuzzDirectives(f *testing.F) {
	f.Add([]byte(`A=1, b = "x,\" y" ,,c=,realm=a,realm=b`))
	f.Fuzz(func(t *testing.T, message []byte) {
		parsed, err := parseDirectives(message)
		var again strings.Builder
		for key, value := range parsed {
			again.WriteString(key + "=" + quote(value) + ",")
		}
		if err != nil || again.Len() > maxExchange {
			return
		}
		if got, err := parseDirectives([]byte(again.String())); err != nil || !maps.Equal(got, parsed) {
			t.Errorf("%q was written as %q, which reads as %q, %v", parsed, &again, got, err)
		}
	})
}

// Neither side is convinced by a peer that lacks the password, though it knows the nonce.
func FuzzHandshake(f *testing.F) {
	f.Add([]byte(`nonce="n",qop="auth-conf",cipher="rc4,3des",algorithm=md5-sess`), []byte(`rspauth=00`))
	f.Add([]byte(`username="user",realm="0",nonce="n",cnonce="c",digest-uri="hdfs/0",qop=auth-conf,cipher=rc4,authzid=user,response=00`), []byte{})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		client, server := newPair(everyQOP, nil)
		server.nonce = "n"
		if _, _, err := server.Verify(first); err == nil {
			t.Error("the server took the response")
		}
		_, _ = client.Respond(first) // After an error too, nothing may finish the handshake.
		if _, err := client.Finish(second); err == nil {
			t.Error("the client took the proof")
		}
	})
}

// A wrapped message opens to itself, and to nothing after any change.
func FuzzUnwrap(f *testing.F) {
	for protection := range uint8(5) {
		f.Add(protection, []byte("a message"), []byte{}, uint16(0))
		f.Add(protection, []byte("a message"), []byte{0, 1}, uint16(protection))
	}
	f.Fuzz(func(t *testing.T, protection uint8, message, flips []byte, cut uint16) {
		client, server := newPair([]QOP{Integrity}, nil)
		if ciphers := Ciphers(); int(protection) < len(ciphers) {
			client, server = newPair([]QOP{Privacy}, ciphers[protection:])
		}
		response, _ := client.Respond(server.Challenge()) // The next step fails too.
		last, receiver, _ := server.Verify(response)
		sender, err := client.Finish(last)
		if err != nil {
			t.Fatal(err)
		}
		wrapped := sender.Wrap(nil, message)
		changed := bytes.Clone(wrapped[min(int(cut), len(wrapped)):])
		for i := range min(len(flips), len(changed)) {
			changed[i] ^= flips[i]
		}
		same := bytes.Equal(changed, wrapped)
		if got, err := receiver.Unwrap(changed); same && (err != nil || !bytes.Equal(got, message)) || !same && len(got) > 0 {
			t.Errorf("unchanged: %t; got %q, %v", same, got, err)
		}
	})
}
