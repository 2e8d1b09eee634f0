package dataplane

import "time"

const (
	vigilLength = 100 * time.Microsecond
	// vigilRest keeps polling in vain under a twentieth of a loop's time.
	vigilRest = 20 * vigilLength
)

// vigil has a loop poll for a moment after it has answered a short-circuit client. The receipt
// follows at once, and often the next request. To be woken for each takes longer than to serve it.
//
// If a vigil runs out, the client is done, or is waiting for this very CPU. The loop then rests from them.
type vigil struct{ until, restUntil time.Duration }

func (v *vigil) extend(now time.Duration) {
	if now >= v.restUntil {
		v.until = now + vigilLength
	}
}

// lasts reports whether the loop is to poll, and not sleep.
func (v *vigil) lasts(now time.Duration) bool {
	if v.until != 0 && now >= v.until {
		v.until, v.restUntil = 0, now+vigilRest
	}
	return v.until != 0
}
