package handover

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// Sockets keeps a descriptor of each listening socket, so that connections queue there while no server has it.
// The zero value is empty, and a nil one keeps nothing.
type Sockets struct {
	mu        sync.Mutex
	inUse     []socket
	inherited []socket // Yet to be asked for.
}

type socket struct {
	Name    string `json:"name"`    // data, domain, ipc, http or https.
	Address string `json:"address"` // As configured, so a port of 0 finds the socket that it led to.
	FD      int    `json:"fd"`
}

// Open gives the caller a descriptor of its own for a socket. It calls listen unless it has that socket already.
func (s *Sockets) Open(name, address string, listen func() (fd int, err error)) (int, error) {
	if s == nil {
		return listen()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	wanted := func(k socket) bool { return k.Name == name && k.Address == address }
	if i := slices.IndexFunc(s.inherited, wanted); i >= 0 {
		s.inUse = append(s.inUse, s.inherited[i])
		s.inherited = slices.Delete(s.inherited, i, i+1)
	}
	if i := slices.IndexFunc(s.inUse, wanted); i >= 0 {
		return Duplicate(s.inUse[i].FD)
	}
	fd, err := listen()
	if err != nil {
		return -1, err
	}
	kept, err := Duplicate(fd)
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	s.inUse = append(s.inUse, socket{name, address, kept})
	return fd, nil
}

// Duplicate gives another descriptor of a socket. Unlike package os, it leaves alone the
// blocking mode, which every process that has the socket shares.
func Duplicate(fd int) (int, error) { return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0) }

func (s *Sockets) list() []socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.inUse)
}

// dropUnused closes the inherited sockets that the configuration no longer has.
func (s *Sockets) dropUnused() { s.drop(&s.inherited) }

// Close leaves each socket to those who have opened it.
func (s *Sockets) Close() {
	s.drop(&s.inherited)
	s.drop(&s.inUse)
}

func (s *Sockets) drop(sockets *[]socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range *sockets {
		_ = unix.Close(k.FD) // Nothing was written.
	}
	*sockets = nil
}
