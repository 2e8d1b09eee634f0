package client

import (
	"context"
	"errors"
	"fmt"

	"ringnode/internal/rpc"
	"ringnode/internal/token"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const dataNodeProtocol = "org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol"

// visibleLength asks how much of a block that is being written has been acknowledged. The NameNode does not know.
func (c *Client) visibleLength(ctx context.Context, block *Block) (length int64, _ error) {
	err := retry(ctx, c.options.Timeout, func() (again bool, failures error) {
		absent := 0
		for i := range block.Locations {
			var err error
			switch length, err = c.askVisibleLength(ctx, block, &block.Locations[i]); {
			case err == nil:
				return false, nil
			case rpc.IsClass(err, rpc.ReplicaNotFoundException):
				absent++
			}
			again, failures = again || rpc.IsClass(err, rpc.RetriableException), errors.Join(failures, err)
		}
		if absent == len(block.Locations) && block.NumBytes == 0 { // Its pipeline has yet to be set up.
			length = 0
			return false, nil
		}
		// Only the text: these exceptions are not about the file.
		return again, fmt.Errorf("none of %d DataNodes knows the length of %v, which is being written: %s", len(block.Locations), block.Block, fmt.Sprint(failures))
	})
	return length, err
}

func (c *Client) askVisibleLength(ctx context.Context, block *Block, at *Location) (int64, error) {
	options := rpc.ClientOptions{
		Address: at.Node.IPCAddr(c.options.DialByHostName), Protocol: dataNodeProtocol, User: c.options.User,
		ConnectTimeout: min(connectTimeout, c.options.Timeout), CallTimeout: c.options.Timeout,
	}
	if len(at.token.GetIdentifier()) > 0 {
		options.Token = &rpc.ClientToken{Token: token.FromProto(at.token), QOPs: c.options.RPCProtection}
	}
	node := rpc.NewClient(options)
	defer node.Close()
	var reply pb.GetReplicaVisibleLengthResponseProto
	request := &pb.GetReplicaVisibleLengthRequestProto{Block: wire.ExtendedBlockProto(block.ExtendedBlock)}
	if err := node.Call(ctx, "getReplicaVisibleLength", request, &reply); err != nil {
		return 0, err
	}
	if length := int64(reply.GetLength()); length >= 0 {
		return length, nil
	}
	return 0, fmt.Errorf("the replica on %s waits for recovery", at.address)
}
