package webhdfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"ringnode/internal/client"
)

// receiveSize is a few packets, so that most of a fast upload is sent on from where it was received.
const receiveSize = 256 << 10

var errStopping = errors.New("the DataNode is stopping")

// create deletes a file whose upload broke, which would otherwise look like any other.
func (x *exchange) create() error {
	p := &x.params
	options := client.CreateOptions{
		Replication: int(p.number("replication", 10, 1, maxShort, int64(x.opts.Config.Replication))),
		BlockSize:   p.number("blocksize", 10, 1, maxLong, x.opts.BlockSize),
		Flags:       p.createFlags(), Parents: p.flag("createparent", true),
		Permission: p.permission("permission"), Unmasked: p.permission("unmaskedpermission"),
	}
	err := x.upload(func(ctx context.Context, fs *client.Client) (*client.Writer, error) {
		return fs.Create(ctx, x.path, options)
	}, (*client.Writer).Discard)
	if err != nil {
		return err
	}
	location := url.URL{Scheme: "hdfs", Host: p.text("namenoderpcaddress"), Path: x.path}
	x.respond(http.StatusCreated, "Location", location.String(), allowOrigin, "*", "Content-Length", "0")
	return nil
}

// append closes the file after a broken upload with what has come, as Hadoop does. Cutting that off again would
// take a call after the close, by when another writer may have added to it.
func (x *exchange) append() error {
	err := x.upload(func(ctx context.Context, fs *client.Client) (*client.Writer, error) {
		return fs.Append(ctx, x.path)
	}, func(file *client.Writer) error {
		if file.Close() == nil {
			return nil
		}
		return file.Release()
	})
	if err == nil {
		x.respond(http.StatusOK, "Content-Length", "0")
	}
	return err
}

// upload returns nil once all of the body is in a closed file. Otherwise it gives the file up, if it had opened it.
func (x *exchange) upload(open func(context.Context, *client.Client) (*client.Writer, error), giveUp func(*client.Writer) error) error {
	if !x.uploads.enter() {
		return errStopping
	}
	defer x.uploads.leave()
	ctx := context.WithoutCancel(x.r.Context()) // The file must be seen to, also when the caller has gone.
	fs, err := x.connect(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()
	file, err := open(ctx, fs)
	if err != nil {
		return err
	}
	if err = x.receive(file); err == nil {
		err = file.Close()
	}
	if err != nil {
		if stuck := giveUp(file); stuck != nil {
			x.opts.Log.Warn("a broken upload was not cleaned up; if its file is still open, the NameNode closes it when the lease expires",
				"path", x.path, "error", stuck)
		}
	}
	return err
}

// receive copies the body. Package http ends one that is short of its length, or of its last chunk, with an error.
func (x *exchange) receive(file io.Writer) error {
	size := int64(receiveSize)
	if length := x.r.ContentLength; length >= 0 && length < size {
		size = length + 1
	}
	buffer := make([]byte, size)
	for {
		deadline := x.idleDeadline()
		_ = x.control.SetReadDeadline(deadline) // On a closed connection the read fails too.
		if x.bytes == 0 {
			_ = x.control.SetWriteDeadline(deadline) // The first read may send 100 Continue.
		}
		n, readErr := x.r.Body.Read(buffer)
		if _, err := file.Write(buffer[:n]); err != nil {
			return err
		}
		x.bytes += int64(n)
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return fmt.Errorf("the upload broke off after %d bytes: %w", x.bytes, readErr)
		}
	}
}
