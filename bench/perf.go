package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// recordProfile has perf sample the processes, kernel included, while work runs.
func recordProfile(ctx context.Context, dir, name string, pids []int, work func() error) (err error) {
	// perf gives up if a thread ends as it attaches, and a volume's loop ends whenever it is idle.
	for tries, began := 0, false; tries < 3 && !began; tries++ {
		err = tryProfile(ctx, dir, name, pids, func() error { began = true; return work() })
	}
	return err
}

func tryProfile(ctx context.Context, dir, name string, pids []int, work func() error) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	var list []string
	for _, pid := range pids {
		list = append(list, strconv.Itoa(pid))
	}
	path := filepath.Join(dir, name+".data")
	// perf records for as long as its command runs. This one says when that begins, and ends with its input.
	perf := exec.CommandContext(ctx, "perf", "record", "-q", "-g", "-o", path, "-p", strings.Join(list, ","),
		"--", "sh", "-c", "echo; exec cat")
	perf.Stderr = os.Stderr
	input, err := perf.StdinPipe()
	if err != nil {
		return err
	}
	output, err := perf.StdoutPipe()
	if err != nil {
		return err
	}
	if err := perf.Start(); err != nil {
		return err
	}
	if _, err = bufio.NewReader(output).ReadString('\n'); err == nil {
		err = work()
	}
	if err := errors.Join(err, input.Close(), perf.Wait()); err != nil {
		return fmt.Errorf("perf record: %w", err)
	}
	log.Print("perf report -i ", path)
	return nil
}
