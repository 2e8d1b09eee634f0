package rpc

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestClientCallsHadoopsServer(t *testing.T) {
	cmd, err := hadoop.JVM{}.Program(t.Context(), os.DirFS("testdata"), "Peer")
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	expect.OK(t, err)
	stdout, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	defer func() { expect.OK(t, errors.Join(stdin.Close(), cmd.Wait())) }()
	var port int
	_, err = fmt.Fscan(stdout, &port)
	expect.OK(t, err)

	// A cold JVM takes long enough over its first call to get many pings.
	c := NewClient(ClientOptions{
		Address: fmt.Sprint("127.0.0.1:", port), Protocol: InterDatanodeProtocol, User: "ann", PingInterval: 5 * time.Millisecond,
	})
	defer c.Close()
	update := func(method string, recoveryID uint64) (string, error) {
		var reply pb.UpdateReplicaUnderRecoveryResponseProto
		err := c.Call(t.Context(), method, &pb.UpdateReplicaUnderRecoveryRequestProto{
			Block:      wire.ExtendedBlockProto(hdfs.ExtendedBlock{Pool: "BP", Block: hdfs.Block{ID: -5, GenStamp: 6}}),
			RecoveryId: &recoveryID, NewBlockId: new(uint64(8)), NewLength: new(uint64(9)),
		}, &reply)
		return reply.GetStorageUuid(), err
	}
	if _, err := update("updateReplicaUnderRecovery", 0); !IsClass(err, RecoveryInProgressException) {
		t.Errorf("got %v, want RecoveryInProgressException", err)
	}
	if _, err := update("nothing", 7); !IsClass(err, noSuchMethodException) {
		t.Errorf("got %v, want the class that our server sends too", err)
	}
	if got, err := update("updateReplicaUnderRecovery", 7); err != nil || got != "ann BP:blk_-5_6 7 8 9" {
		t.Errorf("got %q, %v", got, err)
	}
}
