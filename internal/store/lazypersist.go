package store

// LazyPersistOptions configure the replicas on RAM disks.
type LazyPersistOptions struct{}

// lazyState tracks the replicas on RAM disks.
type lazyState struct{}

// startLazyWriter is called once, after the first pool is added.
func (s *Store) startLazyWriter() {}
