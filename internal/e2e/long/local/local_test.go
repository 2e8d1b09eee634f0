package local

import (
	"context"
	"testing"

	"ringnode/internal/expect"
)

func TestLocalReadsAndTheCache(t *testing.T) {
	r := startRig(t)
	first, second, length := r.startClient(), r.startClient(), len(r.content)
	r.awaitLocked(false)
	expect.OK(t, first.read("local", length, 0))

	t.Log("only a listed user gets the paths") // In a process each, since the client keeps them for all its users.
	expect.OK(t, first.read("legacy stranger", 0, 0))
	expect.OK(t, second.read("legacy "+listedUser, length, 0))

	t.Log("a directive locks the pages, and reads need no copy")
	r.addDirective()
	expect.OK(t, first.read("local", length, length))
	expect.OK(t, first.read("remote", 0, 0))

	t.Log("an append makes the client give up its mapping, and the longer replica is cached")
	length = r.grow("-appendToFile", 10_000)
	r.awaitLocked(true)
	expect.OK(t, r.WaitFor(t.Context(), "the replica to be cached again", func(context.Context) error { return first.read("local", length, length) }))

	t.Log("without the directive, all goes back")
	r.removeDirective()
	r.awaitLocked(false)
	expect.OK(t, first.read("local", length, 0))

	t.Log("a client's anchors keep the pages locked after the directive has gone, until that client dies")
	r.addDirective()
	expect.OK(t, first.read("hold", length, length))
	r.removeDirective()
	expect.OK(t, r.WaitFor(t.Context(), "the replicas to be revoked", func(context.Context) error { return second.read("local", length, 0) }))
	r.awaitLocked(true)
	first.kill()
	r.awaitLocked(false)
}
