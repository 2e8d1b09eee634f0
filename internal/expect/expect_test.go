package expect_test

import (
	"errors"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"

	"ringnode/internal/expect"
)

type witness struct{ failure string }

func (*witness) Helper() {}

func (w *witness) Fatalf(format string, args ...any) {
	w.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

// Most other tests can fail only through these checks.
func TestChecksFailWhenTheyShould(t *testing.T) {
	thirdTime := func(t expect.Test) {
		looks := 0
		expect.Eventually(t, "luck", func() bool { looks++; return looks == 3 })
	}
	for name, c := range map[string]struct {
		check   func(expect.Test)
		failure string
	}{
		"no error": {func(t expect.Test) { expect.OK(t, nil) }, ""},
		"an error": {func(t expect.Test) { expect.OK(t, errors.New("100% full")) }, "100% full"},
		"late":     {thirdTime, ""},
		"never":    {func(t expect.Test) { expect.Eventually(t, "rain", func() bool { return false }) }, "gave up waiting for: rain"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var w witness
			done := make(chan struct{})
			go func() {
				defer close(done)
				c.check(&w)
			}()
			<-done
			if w.failure != c.failure {
				t.Errorf("%s: the failure is %q, want %q", name, w.failure, c.failure)
			}
		})
	}
}
