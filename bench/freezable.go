package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	fusefs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// diskVariable holds the mount point, when this program is run as the server of a freezable disk.
const diskVariable = "RINGNODE_BENCH_DISK"

// freezableDisk is a FUSE file system whose server can be stopped, so that every call to it hangs.
type freezableDisk struct {
	server *exec.Cmd
	input  io.Closer // The server unmounts and exits when this closes, however that comes about.
}

func mountFreezable(ctx context.Context, dir string) (*freezableDisk, error) {
	self, err := os.Executable()
	if err = errors.Join(err, os.MkdirAll(dir, 0o700), os.MkdirAll(backingOf(dir), 0o700)); err != nil {
		return nil, err
	}
	d := &freezableDisk{server: exec.CommandContext(context.WithoutCancel(ctx), self)}
	d.server.Env, d.server.Stderr = append(os.Environ(), diskVariable+"="+dir), os.Stderr
	d.server.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGCONT}
	output, outputErr := d.server.StdoutPipe()
	if d.input, err = d.server.StdinPipe(); errors.Join(err, outputErr) != nil {
		return nil, errors.Join(err, outputErr)
	}
	if err := d.server.Start(); err != nil {
		return nil, err
	}
	if _, err := bufio.NewReader(output).ReadString('\n'); err != nil {
		return nil, errors.Join(fmt.Errorf("mount FUSE on %s, which takes root or fusermount: %w", dir, err), d.server.Wait())
	}
	return d, nil
}

func backingOf(dir string) string { return dir + ".backing" }

func (d *freezableDisk) freeze() error { return d.server.Process.Signal(syscall.SIGSTOP) }
func (d *freezableDisk) thaw() error   { return d.server.Process.Signal(syscall.SIGCONT) }

func (d *freezableDisk) unmount() error {
	return errors.Join(d.thaw(), d.input.Close(), d.server.Wait())
}

// serveDisk is the server's side.
func serveDisk(dir string) error {
	root, err := fusefs.NewLoopbackRoot(backingOf(dir))
	if err != nil {
		return err
	}
	// With passthrough, reads and writes would never reach the server.
	server, err := fusefs.Mount(dir, root, &fusefs.Options{
		MountOptions: fuse.MountOptions{DirectMount: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH},
	})
	if err != nil {
		return err
	}
	fmt.Println("mounted")
	_, _ = io.Copy(io.Discard, os.Stdin)
	if err := server.Unmount(); err != nil {
		return errors.Join(err, syscall.Unmount(dir, syscall.MNT_DETACH))
	}
	return nil
}
