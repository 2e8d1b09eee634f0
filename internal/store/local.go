package store

// LocalOptions configure what the store lends to clients on this machine.
type LocalOptions struct{}

// localState is what the store has lent to clients on this machine.
type localState struct{}

// localReplicas is a shard's part of it.
type localReplicas struct{}

// closeLocal is called once, by Close.
func (s *Store) closeLocal() {}
