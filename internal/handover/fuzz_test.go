package handover

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzMessages(f *testing.F) {
	f.Add([]byte(`{"kind":"later","what":[1]}` + "\n" + `{"kind":"released","writable":{"BP-1":[-7,8]}}`))
	f.Add([]byte(`{"kind":"failed","error":"no"}{"kind":"released"}`))
	f.Add([]byte(`{"kind":"released","sockets":[{}],"pid":1e99`))
	f.Fuzz(func(t *testing.T, stream []byte) {
		relay := func(stream []byte) ([]byte, error) {
			m, err := (&channel{decoder: json.NewDecoder(bytes.NewReader(stream))}).await(released)
			if err != nil {
				return nil, err
			}
			if m.Kind != released {
				t.Fatalf("a message of kind %q ended the wait", m.Kind)
			}
			return json.Marshal(m)
		}
		if once, err := relay(stream); err == nil {
			if twice, err := relay(once); err != nil || !bytes.Equal(once, twice) {
				t.Errorf("%s, passed on, became %s: %v", once, twice, err)
			}
		}
	})
}
