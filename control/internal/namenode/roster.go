package namenode

import (
	"slices"
	"sync/atomic"
)

// roster is a list that event loops read without a lock. Those who change it share one.
type roster[T comparable] struct {
	members atomic.Pointer[[]T]
}

// all returns a list that never changes.
func (r *roster[T]) all() []T {
	if members := r.members.Load(); members != nil {
		return *members
	}
	return nil
}

func (r *roster[T]) add(member T) { r.members.Store(new(slices.Concat(r.all(), []T{member}))) }

func (r *roster[T]) remove(member T) {
	r.members.Store(new(slices.DeleteFunc(slices.Clone(r.all()), func(other T) bool { return other == member })))
}
