package main

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"ringnode/internal/hadoop"
)

// setup is what a run's figures depend on.
type setup struct {
	facts    [][2]string // Name and value.
	replicas int
}

func describeSetup(o *options) (setup, error) {
	cpu, err := procField("/proc/cpuinfo", "model name")
	if err != nil { // Arm has none.
		cpu = runtime.GOARCH
	}
	var uname unix.Utsname
	memory, memoryErr := procKibibytes("/proc/meminfo", "MemTotal")
	filesystem, filesystemErr := firstLine("findmnt", "--noheadings", "--output=FSTYPE", "--target", o.dir)
	java, javaErr := firstLine("java", "--version")
	congestion, congestionErr := congestionControl()
	if err := errors.Join(unix.Uname(&uname), memoryErr, filesystemErr, javaErr, congestionErr); err != nil {
		return setup{}, fmt.Errorf("describe the machine: %w", err)
	}
	network := "the machine's own loopback"
	if isolated() {
		network = "loopback in a network namespace of its own"
	}
	kernel, _, _ := strings.Cut(unix.ByteSliceToString(uname.Release[:]), "-")
	return setup{replicas: o.replicas, facts: [][2]string{
		{"Machine", fmt.Sprintf("%d CPUs (%s), %.0f GiB of memory", runtime.NumCPU(), cpu, float64(memory)/(1<<30))},
		{"Kernel and filesystem", fmt.Sprintf("Linux %s, %s", kernel, filesystem)},
		{"Network", fmt.Sprintf("%s; congestion control: %s", network, congestion)},
		{"Java", fmt.Sprintf("Hadoop %s with libhadoop, %s", hadoop.Version(), java)},
		{"Rounds", fmt.Sprintf("%d a side of %v each (twice as many of plain stream writes and first opens), after %v of warm-up on Java; %d starts a side",
			o.rounds, o.round, o.warmUp, min(o.rounds, maxStarts))},
		{"Date", time.Now().Format(time.DateOnly)},
	}}, nil
}

// describeLibhadoop adds what Java's native library can do here.
func (s *setup) describeLibhadoop(d *driver) error {
	native, err := ask[struct{ Loaded, OpenSSL, ISAL bool }](d, "native")
	if err != nil {
		return err
	}
	if !native.Loaded {
		return errors.New("libhadoop does not work here, and Java would be measured unfairly without it")
	}
	cipher, coder := "the JDK's (JCE)", "its own, without ISA-L"
	if native.OpenSSL {
		cipher = "OpenSSL's"
	}
	if native.ISAL {
		coder = "ISA-L"
	}
	s.facts = append(s.facts, [2]string{"Java's cipher and erasure coder", cipher + "; " + coder})
	return nil
}

func firstLine(name string, args ...string) (string, error) {
	output, err := exec.Command(name, args...).Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	line, _, _ := strings.Cut(string(output), "\n")
	return strings.TrimSpace(line), nil
}
