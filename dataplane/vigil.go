package dataplane

import "time"

const (
	vigilLength = 100 * time.Microsecond
	// vigilRest keeps polling in vain to a twentieth of a loop's time.
	vigilRest = 20 * vigilLength
	// vigilCredit is the rest that a loop can have taken in advance, so that one pause of a busy client costs none.
	vigilCredit = 8 * vigilRest
)

// vigil has a loop poll for a moment after it has answered a short-circuit client. The receipt
// follows at once, and often the next request. To be woken for each takes longer than to serve it.
//
// If a vigil runs out, the client is done, or is waiting for this very CPU. If that goes on, the loop rests from them.
type vigil struct{ until, restUntil time.Duration }

func (v *vigil) extend(now time.Duration) {
	if now >= v.restUntil {
		v.until = now + vigilLength
	}
}

// lasts reports whether the loop is to poll, and not sleep.
func (v *vigil) lasts(now time.Duration) bool {
	if v.until != 0 && now >= v.until {
		v.until, v.restUntil = 0, max(v.restUntil, now-vigilCredit)+vigilRest
	}
	return v.until != 0
}
