package token

import "testing"

func TestParseDelegation(t *testing.T) {
	const ofBob = "BQADYm9iAnB3AAA" // Its identifier ends after the owner.
	got, owner, err := ParseDelegation(ofBob + "=")
	if err != nil || owner != "bob" || string(got.Identifier) != "\x00\x03bob" || string(got.Password) != "pw" {
		t.Errorf("got %q with the password %q, for %q: %v", got.Identifier, got.Password, owner, err)
	}
	for _, bad := range []string{"", "?", ofBob[:8], ofBob[:11], "BQEDYm9iAnB3AAA", "BQAEYm9iAnB3AAA"} {
		if _, _, err := ParseDelegation(bad); err == nil {
			t.Errorf("%q passes for a token", bad)
		}
	}
}
