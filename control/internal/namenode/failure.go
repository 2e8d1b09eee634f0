package namenode

import (
	"errors"
	"log/slog"
	"time"

	"ringnode/internal/clock"
	"ringnode/internal/rpc"
	"ringnode/internal/token"
)

// The NameNode's exceptions that call for something other than a retry.
const (
	unregisteredNode = "org.apache.hadoop.hdfs.protocol.UnregisteredNodeException"
	disallowedNode   = "org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException"
	incorrectVersion = "org.apache.hadoop.hdfs.server.common.IncorrectVersionException"
	standby          = "org.apache.hadoop.ipc.StandbyException"
)

// exceptionOf returns the Java class of the NameNode's answer, or "" if err is not its answer.
func exceptionOf(err error) string {
	if remote, ok := errors.AsType[*rpc.RemoteError](err); ok {
		return remote.Class
	}
	return ""
}

// isRejection reports whether the NameNode wants nothing to do with this node.
func isRejection(err error) bool {
	class := exceptionOf(err)
	return class == unregisteredNode || class == disallowedNode || class == incorrectVersion
}

// isMismatch reports whether this node can have nothing to do with the NameNode, as things stand.
func isMismatch(err error) bool {
	return errors.Is(err, errStorage) || errors.Is(err, errOtherNamespace) || errors.Is(err, errPoolTaken) || errors.Is(err, errTooOld) ||
		errors.Is(err, token.ErrDisagreement)
}

// reminderInterval is how often a lasting failure is logged again.
const reminderInterval = time.Minute

// trouble logs a failure that may repeat every second for days. It belongs to one goroutine.
type trouble struct {
	log     *slog.Logger
	clock   clock.Clock
	message string

	failures int
	logged   time.Time
	kind     failureKind
}

// failureKind tells apart the failures that an operator would want to hear of separately.
type failureKind struct {
	exception string
	mismatch  bool
}

func (a *actor) newTrouble(message string) *trouble {
	return &trouble{log: a.log, clock: a.opts.Clock, message: message}
}

func (t *trouble) report(err error) {
	t.failures++
	kind := failureKind{exceptionOf(err), isMismatch(err)}
	if now := t.clock.Now(); t.failures == 1 || kind != t.kind || now.Sub(t.logged) >= reminderInterval {
		t.log.Warn(t.message, "times", t.failures, "error", err)
		t.logged, t.kind = now, kind
	}
}

// clear ends the trouble, and reports whether there was any.
func (t *trouble) clear() bool {
	had := t.failures > 0
	t.failures = 0
	return had
}
