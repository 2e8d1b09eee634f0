package files

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/user"
	"slices"
	"strings"
	"testing"

	gohdfs "github.com/colinmarc/hdfs/v2"

	"ringnode/internal/expect"
)

// goClient connects colinmarc/hdfs, which shares no code with Hadoop's client and bends the protocol in its own ways.
func (r rig) goClient(t *testing.T) *gohdfs.Client {
	t.Helper()
	self, err := user.Current()
	expect.OK(t, err)
	client, err := gohdfs.NewClient(gohdfs.ClientOptions{Addresses: []string{r.NameNode.Addr}, User: self.Username})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, client.Close()) })
	return client
}

// goWrite stores three replicas of a file, with a flush after each piece, and closes it.
func (r rig) goWrite(ctx context.Context, client *gohdfs.Client, f file, piece int) error {
	w, err := client.CreateFile(f.path, 3, block, 0o644)
	if err != nil {
		return err
	}
	for data := range slices.Chunk(f.content, piece) {
		if _, err := w.Write(data); err != nil {
			return err
		}
		if err := w.Flush(); err != nil {
			return err
		}
	}
	// Close asks the NameNode only once whether a replica has been reported, and leaves it to us to ask again.
	waitErr := r.WaitFor(ctx, f.path+" to close", func(context.Context) error {
		if err = w.Close(); errors.Is(err, gohdfs.ErrReplicating) {
			return err
		}
		return nil
	})
	return errors.Join(err, waitErr)
}

func (r rig) servesGoClient(t *testing.T) {
	client := r.goClient(t)
	for _, tc := range []struct{ size, piece int }{
		{0, 1},
		{1, 1},
		{chunk, chunk},
		{64<<10 + 1, block},
		{block, block},
		{3*block + 777, 4 * block},
		// After a flush its next packet starts in mid-chunk, with a checksum of the new bytes alone.
		{3 * chunk, 100},
		{block + 5000, 70_001},
	} {
		t.Run(fmt.Sprintf("writes %d bytes by %d", tc.size, tc.piece), func(t *testing.T) {
			f := newFile(fmt.Sprintf("/go-%d-%d", tc.size, tc.piece), tc.size)
			expect.OK(t, r.goWrite(t.Context(), client, f, tc.piece))
			expect.OK(t, r.WaitReplication(t.Context(), f.path, 3))
			got, err := client.ReadFile(f.path)
			expect.OK(t, err)
			wantBytes(t, f.path, got, f.content)
			for _, node := range r.Nodes() {
				r.java.wantServed(t, node, f)
			}
		})
	}

	// With one replica, the client has no other node to turn to.
	f, node := newFile("/for-go", 9<<20+333), r.Node(0)
	r.put(t, f, style{Checksum: "CRC32C", Chunk: chunk, Block: 4 << 20}, node)
	reader, err := client.Open(f.path)
	expect.OK(t, err)
	defer func() { expect.OK(t, reader.Close()) }()

	// It asks for the rest of the block, and drops the connection at the next seek.
	t.Run("seeks", func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		offsets := append(around(1, chunk, 4<<20), len(f.content)-1)
		for range 50 {
			offsets = append(offsets, random.IntN(len(f.content)))
		}
		for _, offset := range offsets {
			_, err := reader.Seek(int64(offset), io.SeekStart)
			expect.OK(t, err)
			got := make([]byte, min(1+random.IntN(100_000), len(f.content)-offset))
			_, err = io.ReadFull(reader, got)
			expect.OK(t, err)
			wantBytes(t, fmt.Sprint("read at ", offset), got, f.content[offset:][:len(got)])
		}
	})
	t.Run("gets the file's checksum", func(t *testing.T) {
		got, err := reader.Checksum()
		expect.OK(t, err)
		want := r.fileChecksum(t, node, "MD5MD5CRC", f, len(f.content))
		if len(got) != md5.Size || !strings.Contains(want, fmt.Sprintf("%x", got)) {
			t.Errorf("got %x, and Hadoop's client %s", got, want)
		}
	})
}
