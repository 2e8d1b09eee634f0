package handover

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"ringnode/internal/version"
)

// Predecessor is the process that has started this one to take its place.
type Predecessor struct {
	// Pools are the block pools that it serves.
	Pools []string

	channel  *channel
	version  int
	released chan Writable
}

var errPredecessorGone = errors.New("the process that was handing over has ended")

// inherit reads the offer on a descriptor.
func (p *Process) inherit(descriptor string) error {
	fd, err := strconv.Atoi(descriptor)
	if err != nil {
		return err
	}
	c, err := channelOn(fd)
	if err != nil {
		return err
	}
	from := &Predecessor{channel: c, released: make(chan Writable, 1)}
	offered, err := c.await(offer)
	if err == nil {
		from.version, err = agree(offered.Versions)
	}
	if err != nil {
		c.sendFailure(err)
		return errors.Join(err, c.Close())
	}
	for _, k := range offered.Sockets {
		unix.CloseOnExec(k.FD)
	}
	from.Pools, p.Predecessor, p.binary, p.Sockets.inherited = offered.Pools, from, offered.Binary, offered.Sockets
	p.mute.Store(true)
	if p.keeperLink = offered.Keeper; p.keeperLink != 0 {
		unix.CloseOnExec(p.keeperLink)
		go obeyKeeper(p.keeperLink, p.end)
	}
	go func() {
		if m, err := c.await(released); err == nil {
			from.released <- m.Writable
		} else {
			p.end(errPredecessorGone)
		}
	}()
	return nil
}

// AskForVolumes says that this process has checked all that it can without them. The channel tells when they are free.
func (from *Predecessor) AskForVolumes() (<-chan Writable, error) {
	if err := from.channel.send(message{Kind: prepared, Version: from.version, PID: os.Getpid(), Release: version.Ringnode()}); err != nil {
		return nil, fmt.Errorf("%w: %w", errPredecessorGone, err)
	}
	return from.released, nil
}
