package lifecycle

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
)

type request struct {
	ID          int      `json:"id"`
	Op          string   `json:"op"`
	Path        string   `json:"path"`
	Data        []byte   `json:"data,omitempty"`
	Offset      int      `json:"offset"`
	Length      int      `json:"length"`
	BlockSize   int      `json:"blockSize"`
	Replication int      `json:"replication"`
	Checksum    string   `json:"checksum"`
	Nodes       []string `json:"nodes"`
	Args        []string `json:"args"`
	User        string   `json:"user,omitempty"`
}

type reply struct {
	ID          int
	Error, Text string
	Data        []byte
	Closed      bool
	Nodes       []string
	Block       hdfs.ExtendedBlock
}

// driver is a [client] in another process, which takes requests as lines of JSON. Calls may be concurrent.
type driver struct {
	logPath string
	exited  chan struct{}

	mu       sync.Mutex
	requests *json.Encoder
	replies  []chan reply // By request id.
}

// startDriver runs cmd for the length of the test.
func startDriver(t *testing.T, cmd *exec.Cmd, logPath string) *driver {
	t.Helper()
	log, err := os.Create(logPath)
	expect.OK(t, err)
	defer func() { expect.OK(t, log.Close()) }()
	cmd.Stderr = log
	stdin, err := cmd.StdinPipe()
	expect.OK(t, err)
	stdout, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())

	d := &driver{logPath: logPath, exited: make(chan struct{}), requests: json.NewEncoder(stdin)}
	go d.deliver(json.NewDecoder(stdout))
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // It may have ended already.
		_ = cmd.Wait()
	})
	return d
}

func (d *driver) deliver(replies *json.Decoder) {
	defer close(d.exited)
	for {
		var r reply
		if replies.Decode(&r) != nil {
			return
		}
		d.mu.Lock()
		d.replies[r.ID] <- r
		d.mu.Unlock()
	}
}

func (d *driver) call(req request) (reply, error) {
	answer := make(chan reply, 1)
	d.mu.Lock()
	req.ID = len(d.replies)
	d.replies = append(d.replies, answer)
	err := d.requests.Encode(req)
	d.mu.Unlock()

	if err == nil {
		select {
		case r := <-answer:
			if r.Error == "" {
				return r, nil
			}
			err = errors.New(r.Error)
		case <-d.exited:
			err = errors.New("the driver exited")
		case <-time.After(waitLimit):
			err = errors.New("no reply")
		}
	}
	return reply{}, fmt.Errorf("%s %s%v (see %s): %w", req.Op, req.Path, req.Args, d.logPath, err)
}

func (d *driver) do(req request) error {
	_, err := d.call(req)
	return err
}

func (d *driver) create(path string, l layout) error { return d.do(l.request("create", path)) }
func (d *driver) append(path string) error           { return d.do(request{Op: "append", Path: path}) }
func (d *driver) close(path string) error            { return d.do(request{Op: "close", Path: path}) }

func (d *driver) flush(path string, data []byte) error {
	return d.do(request{Op: "flush", Path: path, Data: data})
}

func (d *driver) read(path string, offset int) ([]byte, error) {
	r, err := d.call(request{Op: "read", Path: path, Offset: offset})
	return r.Data, err
}
