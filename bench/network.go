package main

import (
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// isolatedVariable is set once the program runs in a network namespace of its own.
const isolatedVariable = "RINGNODE_BENCH_ISOLATED"

func isolated() bool { return os.Getenv(isolatedVariable) != "" }

// isolateNetwork starts this program again in a new network namespace, whose loopback uses cubic. BBR's pacing, the
// default on some machines, would cap both sides. It returns nil only once that is done, or if it is not allowed.
func isolateNetwork() error {
	if isolated() {
		return nil
	}
	if _, err := exec.LookPath("ip"); err != nil {
		log.Print("keeping the machine's congestion control: the ip command (iproute2) is missing")
		return nil
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	// Only this thread moves, so it must be the one to run ip and to exec.
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		runtime.UnlockOSThread()
		log.Print("keeping the machine's congestion control: no network namespace: ", err)
		return nil
	}
	for _, args := range []string{"link set lo up", "route replace local 127.0.0.1 dev lo table local congctl cubic"} {
		if output, err := exec.Command("ip", strings.Fields(args)...).CombinedOutput(); err != nil {
			return fmt.Errorf("ip %s: %w: %s", args, err, output)
		}
	}
	return unix.Exec(self, os.Args, append(os.Environ(), isolatedVariable+"=1"))
}

// congestionControl returns the algorithm that a loopback connection really gets.
func congestionControl() (name string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, listener.Close()) }()
	conn, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	raw, err := conn.SyscallConn()
	if err != nil {
		return "", err
	}
	controlErr := raw.Control(func(fd uintptr) {
		name, err = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	})
	return name, errors.Join(controlErr, err)
}
