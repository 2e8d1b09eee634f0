package main

import (
	"bufio"
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"ringnode/internal/cluster"
	"ringnode/internal/hadoop"
)

//go:embed java
var javaSources embed.FS

// driver is the JVM that runs Hadoop's client. See java/Driver.java.
type driver struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *bufio.Reader
}

func startDriver(ctx context.Context) (*driver, error) {
	cmd, err := hadoop.JVM{FullSpeed: true}.Program(ctx, javaSources, "Driver")
	if err != nil {
		return nil, err
	}
	cmd.Stderr = os.Stderr // The client's warnings tell of retries, which would otherwise hide a failing node.
	requests, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	answers, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	return &driver{cmd, requests, bufio.NewReader(answers)}, cmd.Start()
}

// ask sends a command, and decodes its answer.
func ask[T any](d *driver, command ...any) (answer T, err error) {
	var line []byte
	if _, err = fmt.Fprintln(d.requests, command...); err == nil {
		line, err = d.answers.ReadBytes('\n')
	}
	if err != nil {
		return answer, fmt.Errorf("the client ended during %v: %w", command, err)
	}
	err = json.Unmarshal(line, &answer)
	return answer, err
}

// connect gives the client its configuration for a cluster.
func (d *driver) connect(uri string, conf cluster.Conf) error {
	command := []any{"connect", uri}
	for key, value := range conf {
		command = append(command, key+"="+value)
	}
	_, err := ask[bool](d, command...)
	return err
}

// run runs one round in a directory of a cluster, and returns how long it took.
func (d *driver) run(uri, dir string, w workload, length time.Duration) (time.Duration, error) {
	return ask[time.Duration](d, "run", uri, w.kind, dir, w.clients, w.replicas, w.files, cmp.Or(w.fileBytes, fileBytes), length.Nanoseconds())
}

func (d *driver) close() error {
	_ = d.requests.Close() // Wait tells of any failure.
	if err := d.cmd.Wait(); err != nil {
		return fmt.Errorf("client: %w", err)
	}
	return nil
}
