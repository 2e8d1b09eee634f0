package webhdfs

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
)

// maxSend is the most that goes to a caller under one deadline.
const maxSend = 256 << 10

// open promises a length. If it cannot keep that promise the connection closes short of it, which every client notices.
func (x *exchange) open() error {
	if err := x.checkHost(); err != nil {
		return err
	}
	ctx := x.r.Context()
	offset, length := x.params.number("offset", 10, 0, maxLong, 0), x.params.number("length", 10, 0, maxLong, maxLong)
	fs, err := x.connect(ctx)
	if err != nil {
		return err
	}
	defer fs.Close()
	file, err := fs.LocateRange(ctx, x.path, offset, length)
	if err != nil {
		return err
	}
	if offset > file.Size {
		return &exception{http.StatusForbidden, eofException, "Cannot seek after EOF"}
	}
	reader := fs.NewReader(ctx)
	defer reader.Close()
	length = min(length, file.Size-offset)
	reader.Reset(file, offset, length)

	data, err := reader.Next(maxSend) // Before the status, which can then still tell of a failure.
	if err != nil && length > 0 {
		return err
	}
	x.respond(http.StatusOK, allowOrigin, "*", allowMethods, http.MethodGet, "X-Content-Type-Options", "nosniff",
		"Content-Type", "application/octet-stream", "Content-Length", strconv.FormatInt(length, 10))
	for ; len(data) > 0; data, err = reader.Next(maxSend) {
		_ = x.control.SetWriteDeadline(x.idleDeadline()) // On a closed connection the write fails too.
		if _, err := x.w.Write(data); err != nil {
			return err
		}
		x.bytes += int64(len(data))
	}
	if x.bytes < length {
		return err
	}
	return nil
}

func (x *exchange) fileChecksum() error {
	fs, err := x.connect(x.r.Context())
	if err != nil {
		return err
	}
	defer fs.Close()
	sum, err := fs.Checksum(x.r.Context(), x.path)
	if err != nil {
		return err
	}
	raw := binary.BigEndian.AppendUint32(nil, uint32(sum.Scheme.BytesPerChecksum))
	raw = append(binary.BigEndian.AppendUint64(raw, sum.CRCPerBlock), sum.MD5[:]...)
	x.respondJSON(http.StatusOK, "FileChecksum", map[string]any{
		"algorithm": fmt.Sprintf("MD5-of-%dMD5-of-%d%v", sum.CRCPerBlock, sum.Scheme.BytesPerChecksum, sum.Scheme.Type),
		// Hadoop shows the whole of a 32-byte buffer, and users compare the text.
		"bytes": hex.EncodeToString(raw) + "00000000", "length": len(raw),
	})
	return nil
}
