// Package namenode keeps NameNodes informed of this DataNode, and does what they order.
//
// A [Manager] has a service for each nameservice, and a service has an actor for
// each NameNode. Every NameNode hears everything; only the active one is obeyed.
//
// An actor is four goroutines, so that none of its duties waits for another:
//
//   - One registers and sends heartbeats. It has a connection to itself and reads
//     only figures kept in memory, so a hung disk cannot get the node declared dead.
//   - One sends every report, one call at a time. A NameNode takes a full report as
//     the whole truth about a storage, so a second sender could make it forget a
//     replica that it had just been told of.
//   - One runs commands, in order.
//   - One sends lifelines, to another port, while heartbeats go unanswered.
package namenode
