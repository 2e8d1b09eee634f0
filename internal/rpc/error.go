package rpc

import (
	"errors"
	"fmt"
	"strings"

	"ringnode/internal/wire/pb"
)

// Java exception classes that a DataNode's callers act on.
const (
	IOException                 = "java.io.IOException"
	RetriableException          = "org.apache.hadoop.ipc.RetriableException"
	AccessControlException      = "org.apache.hadoop.security.AccessControlException"
	AuthorizationException      = "org.apache.hadoop.security.authorize.AuthorizationException"
	InvalidToken                = "org.apache.hadoop.security.token.SecretManager$InvalidToken"
	ReplicaNotFoundException    = "org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException"
	RecoveryInProgressException = "org.apache.hadoop.hdfs.protocol.RecoveryInProgressException"
)

// Those that the RPC layer itself raises.
const (
	serverException         = "org.apache.hadoop.ipc.RpcServerException"
	noSuchMethodException   = "org.apache.hadoop.ipc.RpcNoSuchMethodException"
	noSuchProtocolException = "org.apache.hadoop.ipc.RpcNoSuchProtocolException"
	saslException           = "javax.security.sasl.SaslException"
	versionMismatch         = "org.apache.hadoop.ipc.RPC$VersionMismatch"
)

// ErrClosed is the error of calls on a closed Client.
var ErrClosed = errors.New("RPC client is closed")

// RemoteError is an exception that a server sent. A handler returns one to choose
// the class; its other errors go out as IOException.
type RemoteError struct {
	Class   string // The full name of a Java class.
	Message string // From Java servers, followed by a stack trace.
	// Detail says which layer failed. A handler may leave it zero.
	Detail pb.RpcResponseHeaderProto_RpcErrorCodeProto
}

// Errorf makes a RemoteError of the given class.
func Errorf(class, format string, args ...any) *RemoteError {
	return &RemoteError{Class: class, Message: fmt.Sprintf(format, args...)}
}

func remoteError(header *pb.RpcResponseHeaderProto) *RemoteError {
	return &RemoteError{Class: header.GetExceptionClassName(), Message: header.GetErrorMsg(), Detail: header.GetErrorDetail()}
}

// Error leaves out the stack trace.
func (e *RemoteError) Error() string {
	message, _, _ := strings.Cut(e.Message, "\n\tat ")
	return e.Class + ": " + strings.TrimSpace(message)
}

// IsClass reports whether err is, or wraps, a RemoteError of the given class.
func IsClass(err error, class string) bool {
	remote, ok := errors.AsType[*RemoteError](err)
	return ok && remote.Class == class
}

func (e *RemoteError) with(detail pb.RpcResponseHeaderProto_RpcErrorCodeProto) *RemoteError {
	e.Detail = detail
	return e
}
