package arena

import "testing"

func get(t *testing.T, a *Arena, size int) *Buffer {
	t.Helper()
	b, err := a.Get(size)
	if err != nil || len(b.Bytes) < size {
		t.Fatalf("Get(%d): %v", size, err)
	}
	return b
}

func TestBufferIsReusedOnlyAfterItsLastHolder(t *testing.T) {
	var a Arena
	first := get(t, &a, 100_000).Hold()
	first.Release()
	second := get(t, &a, 100_000)
	if second == first {
		t.Fatal("lent a buffer that is still held")
	}
	first.Release()
	if get(t, &a, 70_000) != first || a.Lent() != 2 {
		t.Errorf("the free buffer was not lent again; %d are out", a.Lent())
	}
}

func TestTrimKeepsWhatIsInUse(t *testing.T) {
	var a Arena
	idle, busy := get(t, &a, 1), get(t, &a, 1)
	idle.Release()
	busy.Release()
	a.Trim()
	get(t, &a, 1).Release()
	if !a.Trim() || get(t, &a, 1) != busy {
		t.Fatal("trimmed a buffer that was used since the last trim")
	}
	third := get(t, &a, 1)
	if third == idle {
		t.Fatal("kept a buffer that was not")
	}
	busy.Release()
	third.Release()
	if a.Trim(); a.Trim() {
		t.Error("an idle arena still has buffers")
	}
}
