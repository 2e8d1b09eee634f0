package main

import (
	"bufio"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"ringnode/internal/cluster"
)

//go:embed Client.java
var clientSource embed.FS

// A request and a reply are each a line of JSON, and then Size bytes of data.
type request struct {
	ID        int      `json:"id"`
	Op        string   `json:"op"`
	Path      string   `json:"path"`
	Offset    int      `json:"offset"`
	Length    int      `json:"length"`
	BlockSize int      `json:"blockSize"`
	Args      []string `json:"args"`
	Size      int      `json:"size"`
	data      []byte
}

type reply struct {
	ID, Size int
	Error    string
	Closed   bool
	Length   int
	data     []byte
}

// client is Hadoop's client, in a JVM of its own. Calls may be concurrent.
type client struct {
	cmd    *exec.Cmd
	tally  *tally
	abort  func(error)
	exited chan struct{}

	// locations is held while the NameNode restarts, and shared by the calls that act on where it believes replicas to
	// be. Until every node has reported, it would drop an open block as empty. In production, 30 more seconds of safe
	// mode guard against that.
	locations sync.RWMutex

	sending  sync.Mutex
	requests io.Writer
	lastID   int
	waiting  sync.Map // A chan reply for each request's id.
}

func startClient(ctx context.Context, c *cluster.Cluster, tally *tally, abort func(error)) (*client, error) {
	cmd, err := c.JVM().Program(ctx, clientSource, "Client")
	if err != nil {
		return nil, err
	}
	log, err := os.Create(filepath.Join(filepath.Dir(c.NameNode.LogPath()), "client.log"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd.Stderr = log
	requests, inErr := cmd.StdinPipe()
	replies, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	cl := &client{cmd: cmd, tally: tally, abort: abort, exited: make(chan struct{}), requests: requests}
	go func() {
		defer close(cl.exited)
		abort(fmt.Errorf("the client's JVM is gone: %w", cl.deliver(bufio.NewReader(replies))))
	}()
	return cl, nil
}

func (c *client) stop() {
	_ = c.cmd.Process.Kill() // It may have ended already.
	<-c.exited
	_ = c.cmd.Wait()
}

func (c *client) deliver(replies *bufio.Reader) error {
	for {
		line, err := replies.ReadBytes('\n')
		if err != nil {
			return err
		}
		var r reply
		if err := json.Unmarshal(line, &r); err != nil {
			return fmt.Errorf("decode %.200q: %w", line, err)
		}
		r.data = make([]byte, r.Size)
		if _, err := io.ReadFull(replies, r.data); err != nil {
			return err
		}
		if answer, ok := c.waiting.LoadAndDelete(r.ID); ok {
			answer.(chan reply) <- r
		}
	}
}

func (c *client) send(req request, answer chan reply) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.lastID++
	req.ID, req.Size = c.lastID, len(req.data)
	c.waiting.Store(req.ID, answer)
	if err := json.NewEncoder(c.requests).Encode(req); err != nil {
		return err
	}
	_, err := c.requests.Write(req.data)
	return err
}

// call makes one of the calls in Client.java. One that never returns might still take effect, so it ends the run.
func (c *client) call(ctx context.Context, req request) (reply, error) {
	switch req.Op {
	case "read", "pread", "append", "truncate", "recoverLease":
		c.locations.RLock()
		defer c.locations.RUnlock()
	}
	answer := make(chan reply, 1)
	if err := c.send(req, answer); err != nil {
		return reply{}, err
	}
	c.tally.add(clientCalls, 1)
	select {
	case r := <-answer:
		if r.Error != "" {
			c.tally.count(failedCalls, req.Op)
			return r, fmt.Errorf("%s: %s", req.Op, r.Error)
		}
		return r, nil
	case <-time.After(patience):
		c.abort(fmt.Errorf("%w: %s %s has not returned in %v", errStalled, req.Op, req.Path, patience))
	case <-ctx.Done():
	}
	return reply{}, context.Cause(ctx)
}

func (c *client) do(ctx context.Context, op string, f *file) error {
	_, err := c.call(ctx, request{Op: op, Path: f.path})
	return err
}

func (c *client) dfsadmin(ctx context.Context, args ...string) error {
	_, err := c.call(ctx, request{Op: "dfsadmin", Args: args})
	return err
}
