// Package dataplane moves block data between sockets and disks, on event loops.
//
// A loop owns its engine, its connections and its buffers, and nothing else
// touches them: other goroutines post functions to its queue. Every operation is
// a state machine that submits I/O and is called back, and the store's blocking
// calls are offloaded. Each core has a loop, which never blocks. A write moves
// on to a loop of its volume, which may wait for that disk alone.
//
// All work belongs to a scope, which is how nothing leaks. Any callback may end
// its scope. From then on none of the scope's callbacks run, and once the last
// of its I/O has completed, its deferred functions give back what it held.
//
//	xceiver   one accepted connection: reads requests, and starts the op for each
//	sender    a replica's bytes to a socket: reads, copies and transfers
//	receiver  packets from a socket: on to a mirror, down to a replicaWriter, and acked by a responder
//	fileLoan  a replica's descriptors to a client on the domain socket, whose slots the segmentRegistry keeps
//
// The package is wired by package control, and is not meant for other programs.
package dataplane
