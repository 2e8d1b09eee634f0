package webhdfs

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"time"

	"ringnode/internal/client"
	"ringnode/internal/rpc"
)

// The Java classes by which clients tell errors apart.
const (
	ioException              = rpc.IOException
	accessControlException   = rpc.AccessControlException
	eofException             = "java.io.EOFException"
	fileNotFoundException    = "java.io.FileNotFoundException"
	illegalArgumentException = "java.lang.IllegalArgumentException"
	unsupportedException     = "java.lang.UnsupportedOperationException"
	blockMissingException    = "org.apache.hadoop.hdfs.BlockMissingException"
	hadoopArgumentException  = "org.apache.hadoop.HadoopIllegalArgumentException"
	invalidPathException     = "org.apache.hadoop.fs.InvalidPathException"
	remoteException          = "org.apache.hadoop.ipc.RemoteException"
)

// drainTimeout bounds how long the body of a refused upload is taken in.
const drainTimeout = 30 * time.Second

// exception is an error as a caller sees it.
type exception struct {
	status         int
	class, message string
}

func (e *exception) Error() string { return e.message }

func illegalArgument(format string, args ...any) error {
	return &exception{http.StatusBadRequest, illegalArgumentException, fmt.Sprintf(format, args...)}
}

// exceptionOf follows Hadoop, where every failure of I/O is 403, but for a file that is not there.
func exceptionOf(err error) *exception {
	if known, ok := errors.AsType[*exception](err); ok {
		return known
	}
	if remote, ok := errors.AsType[*rpc.RemoteError](err); ok {
		e := &exception{http.StatusForbidden, remote.Class, strings.TrimPrefix(remote.Error(), remote.Class+": ")}
		switch {
		case e.class == fileNotFoundException:
			e.status = http.StatusNotFound
		case strings.HasPrefix(e.class, "java.lang."), e.class == hadoopArgumentException, e.class == invalidPathException:
			e.class = remoteException // Hadoop passes on the class of an IOException alone.
		}
		return e
	}
	switch message := err.Error(); {
	case errors.Is(err, client.ErrBlockMissing):
		return &exception{http.StatusForbidden, blockMissingException, message}
	case errors.Is(err, client.ErrEncryptionZone):
		return &exception{http.StatusBadRequest, unsupportedException, message}
	case errors.Is(err, fs.ErrNotExist):
		return &exception{http.StatusNotFound, fileNotFoundException, message}
	case errors.Is(err, fs.ErrInvalid):
		return &exception{http.StatusBadRequest, hadoopArgumentException, message}
	default:
		return &exception{http.StatusForbidden, ioException, message}
	}
}

// refuse answers with an error. Many clients read nothing until they have sent all, and would see only a reset
// connection if the rest of their body were not taken.
func (x *exchange) refuse(err error) {
	e := exceptionOf(err)
	_ = x.control.EnableFullDuplex() // If not, the caller may miss the message.
	x.respondJSON(e.status, "RemoteException", map[string]any{
		"exception": e.class[strings.LastIndexAny(e.class, ".$")+1:], "javaClassName": e.class, "message": e.message,
	})
	if x.control.Flush() == nil && x.control.SetReadDeadline(time.Now().Add(drainTimeout)) == nil {
		_, _ = io.Copy(io.Discard, x.r.Body)
	}
}

func (x *exchange) respondJSON(status int, name string, fields map[string]any) {
	body, _ := json.Marshal(map[string]any{name: fields}) // Of strings and numbers.
	x.respond(status, "Content-Type", "application/json; charset=utf-8", "Content-Length", strconv.Itoa(len(body)))
	_, _ = x.w.Write(body) // It fails only if the caller has gone.
}
