package engine

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Listen opens a listening socket, whose connections inherit the options, and
// gives the address that it got. The IPv6 wildcard takes IPv4 connections too.
func Listen(address netip.AddrPort, backlog int, options *SocketOptions) (fd int, bound netip.AddrPort, err error) {
	if fd, err = newSocket(address, 0, options); err != nil {
		return -1, bound, err
	}
	if !address.Addr().Is4() {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	}
	if err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)); err == nil {
		err = unix.Bind(fd, sockaddr(address))
	}
	if err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		return -1, bound, errors.Join(err, unix.Close(fd))
	}
	return fd, addrPort(unix.Getsockname(fd)), nil
}

func newSocket(address netip.AddrPort, flags int, options *SocketOptions) (int, error) {
	family := unix.AF_INET6
	if address.Addr().Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|flags, 0)
	if err != nil {
		return -1, fmt.Errorf("open a socket: %w", err)
	}
	if err := setOptions(fd, options); err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// Adopt gives a listening socket the options, which another process may have set otherwise, and finds its address.
func Adopt(listener int, options *SocketOptions) (netip.AddrPort, error) {
	err := setOptions(listener, options)
	if err == nil && !options.NoDelay {
		err = unix.SetsockoptInt(listener, unix.IPPROTO_TCP, unix.TCP_NODELAY, 0)
	}
	return addrPort(unix.Getsockname(listener)), err
}

func setOptions(fd int, options *SocketOptions) (err error) {
	set := func(level, option, value int) {
		if err == nil && value > 0 {
			err = unix.SetsockoptInt(fd, level, option, value)
		}
	}
	if options.NoDelay {
		set(unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	}
	set(unix.SOL_SOCKET, unix.SO_SNDBUF, options.SendBuffer)
	set(unix.SOL_SOCKET, unix.SO_RCVBUF, options.ReceiveBuffer)
	if err != nil {
		return fmt.Errorf("set a socket's options: %w", err)
	}
	return nil
}

// sockaddr converts an address. An IPv6 zone is dropped.
func sockaddr(address netip.AddrPort) unix.Sockaddr {
	if address.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}
	}
	return &unix.SockaddrInet6{Addr: address.Addr().As16(), Port: int(address.Port())}
}

// addrPort converts an answer of getsockname or getpeername. A socket that was reset has no address.
func addrPort(address unix.Sockaddr, _ error) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	default:
		return netip.AddrPort{}
	}
}

// TurnAway closes each connection that arrives on a listening socket, until the
// returned function is called. That closes the socket, for any other process that holds it too.
func TurnAway(listener int) (closeListener func() error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			switch result := accept(listener); {
			case result >= 0:
				_ = unix.Close(result)
			case result == wouldBlock:
				_, _ = unix.Poll([]unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}, -1) // The next accept meets any error.
			case result != interrupted && result != -int(unix.ECONNABORTED):
				return
			}
		}
	}()
	return func() error {
		err := unix.Shutdown(listener, unix.SHUT_RDWR) // Ends the poll, which a close would not.
		<-done
		return errors.Join(err, unix.Close(listener))
	}
}
