// Deny-io-uring runs a command under a seccomp filter that denies io_uring, as Docker's default profile does.
//
//	deny-io-uring COMMAND [ARGUMENT...]
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"

	"ringnode/internal/seccomptest"
)

// The main thread is the one that holds a parent-death signal, so it must be the one to call exec.
func init() { runtime.LockOSThread() }

func main() {
	fmt.Fprintln(os.Stderr, "deny-io-uring:", become(os.Args[1:]))
	os.Exit(127)
}

// become returns only if it fails.
func become(command []string) error {
	if len(command) == 0 {
		return errors.New("name a command to run")
	}
	path, err := exec.LookPath(command[0])
	if err != nil {
		return err
	}
	if err := seccomptest.Refuse(seccomptest.IOUring(unix.EPERM)...); err != nil {
		return err
	}
	return unix.Exec(path, command, os.Environ())
}
