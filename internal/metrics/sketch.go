package metrics

// Traffic is the block data that has moved for a client or of a block, and the requests that moved it.
type Traffic struct{ Ops, Sent, Received int64 }

func (t *Traffic) add(more Traffic) {
	t.Ops += more.Ops
	t.Sent += more.Sent
	t.Received += more.Received
}

func (t Traffic) bytes() int64 { return t.Sent + t.Received }

// sketch finds the keys with the most traffic, in fixed memory and a few comparisons for each addition.
//
// A key can live only in the set that its hash picks. While there is room its figures are exact.
// In a full set a newcomer's bytes wear down the credit of the weakest tenant, as in the
// Misra-Gries algorithm, and it moves in when that is gone. So heavy keys stay, and no figure is too high.
type sketch[K comparable] struct {
	sets  [][ways]tenant[K] // A power of two.
	dirty bool
}

const ways = 4

type tenant[K comparable] struct {
	hash   uint64
	credit int64 // Zero if the place is free.
	key    K
	Traffic
}

func (s *sketch[K]) add(hash uint64, key *K, traffic Traffic) {
	weight := traffic.bytes() + 1
	set := &s.sets[int(hash>>40)&(len(s.sets)-1)]
	weakest := &set[0]
	for i := range set {
		t := &set[i]
		if t.hash == hash && t.credit > 0 && t.key == *key {
			t.credit += weight
			t.add(traffic)
			return
		}
		if t.credit < weakest.credit {
			weakest = t
		}
	}
	if weakest.credit > weight {
		weakest.credit -= weight
		return
	}
	*weakest, s.dirty = tenant[K]{hash, max(weight-weakest.credit, 1), *key, traffic}, true
}

func (s *sketch[K]) tenants(yield func(*tenant[K]) bool) {
	for i := range s.sets {
		for j := range ways {
			if t := &s.sets[i][j]; t.credit > 0 && !yield(t) {
				return
			}
		}
	}
}

// take moves all that another sketch holds into s.
func (s *sketch[K]) take(other *sketch[K]) {
	for t := range other.tenants {
		s.add(t.hash, &t.key, t.Traffic)
	}
	other.reset()
}

func (s *sketch[K]) reset() {
	if s.dirty {
		clear(s.sets)
		s.dirty = false
	}
}
