package queue

import (
	"runtime"
	"testing"
)

func TestFullQueueRefusesAndLosesNothing(t *testing.T) {
	q := New[int](3)
	for lap := range 3 {
		pushed := 0
		for q.Push(pushed) {
			pushed++
		}
		if pushed != 4 {
			t.Fatalf("lap %d: took %d values, want 4", lap, pushed)
		}
		for want := range pushed {
			if got, ok := q.Pop(); !ok || got != want {
				t.Fatalf("lap %d: popped %d, %v; want %d", lap, got, ok, want)
			}
		}
		if _, ok := q.Pop(); ok || !q.Empty() {
			t.Fatalf("lap %d: not empty", lap)
		}
	}
}

func TestEachProducersValuesArriveInOrder(t *testing.T) {
	const producers, each = 8, 5000
	type value struct{ producer, n int }
	q := New[value](16)
	for p := range producers {
		go func() {
			for n := range each {
				for !q.Push(value{p, n}) {
					runtime.Gosched()
				}
			}
		}()
	}
	var next [producers]int
	for got := 0; got < producers*each; {
		v, ok := q.Pop()
		if !ok {
			runtime.Gosched()
			continue
		}
		if v.n != next[v.producer] {
			t.Fatalf("producer %d: got %d, want %d", v.producer, v.n, next[v.producer])
		}
		next[v.producer]++
		got++
	}
}
