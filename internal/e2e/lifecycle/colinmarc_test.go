package lifecycle

import (
	"errors"
	"io"
	"os/user"
	"path"
	"testing"
	"time"

	colinmarc "github.com/colinmarc/hdfs/v2"

	"ringnode/internal/expect"
)

// goClient is colinmarc/hdfs as a [client].
type goClient struct {
	fs      *colinmarc.Client
	streams map[string]*colinmarc.FileWriter
}

func (r *rig) startColinmarc(t *testing.T) *goClient {
	t.Helper()
	self, err := user.Current()
	expect.OK(t, err)
	fs, err := colinmarc.NewClient(colinmarc.ClientOptions{Addresses: []string{r.NameNode.Addr}, User: self.Username})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, fs.Close()) })
	return &goClient{fs: fs, streams: make(map[string]*colinmarc.FileWriter)}
}

func (c *goClient) create(name string, l layout) (err error) {
	if err := c.fs.MkdirAll(path.Dir(name), 0o755); err != nil {
		return err
	}
	c.streams[name], err = c.fs.CreateFile(name, l.replication, int64(l.blockSize), 0o644)
	return err
}

func (c *goClient) append(name string) (err error) {
	c.streams[name], err = c.fs.Append(name)
	return err
}

// flush sends the bytes. Unlike other clients' it does not wait for their acks.
func (c *goClient) flush(name string, data []byte) error {
	stream := c.streams[name]
	if err := stream.SetDeadline(time.Now().Add(waitLimit)); err != nil {
		return err
	}
	if _, err := stream.Write(data); err != nil {
		return err
	}
	return stream.Flush()
}

// close asks again while the NameNode has not heard of the last block, as the library tells its users to.
func (c *goClient) close(name string) error {
	for deadline := time.Now().Add(waitLimit); ; {
		if err := c.streams[name].Close(); !colinmarc.IsErrReplicating(err) || time.Now().After(deadline) {
			return err
		}
	}
}

func (c *goClient) read(name string, offset int) (data []byte, err error) {
	reader, err := c.fs.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, reader.Close()) }()
	if err := reader.SetDeadline(time.Now().Add(waitLimit)); err != nil {
		return nil, err
	}
	if _, err := reader.Seek(int64(offset), io.SeekStart); err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}
