// Package expect holds the two checks that tests in every package need. Each ends the test when it fails.
package expect

import "time"

// patience only keeps a broken test from hanging, so it is far more than a busy machine needs.
const patience = time.Minute

// Test is what *testing.T, *testing.B, *testing.F and *rapid.T have in common.
type Test interface {
	Helper()
	Fatalf(format string, args ...any)
}

// OK ends the test if err is not nil.
func OK(t Test, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Eventually waits until holds reports true.
func Eventually(t Test, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for: %s", what)
		}
	}
}
