package namenode

import (
	"context"
	"sync"

	"ringnode/internal/config"
	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
)

// Greeting is a NameNode's answer to the handshake.
type Greeting struct {
	Address          string
	Namespace        hdfs.Namespace
	Version, HAState string
	Err              error // Why there is no answer, or it will not do.
}

// Greet makes the handshake with each NameNode of a nameservice, and goes no further: none learns of this node.
func Greet(ctx context.Context, service config.Nameservice, client rpc.ClientOptions, minVersion string) []Greeting {
	var greetings []Greeting
	for _, name := range service.NameNodes {
		nameNodes := []config.NameNode{name}
		if service.Resolve {
			var err error
			if nameNodes, err = expand(ctx, name); err != nil {
				greetings = append(greetings, Greeting{Address: name.Address, Err: err})
			}
		}
		for _, nameNode := range nameNodes {
			greetings = append(greetings, Greeting{Address: nameNode.Address})
		}
	}
	var calls sync.WaitGroup
	for i := range greetings {
		if g := &greetings[i]; g.Err == nil {
			calls.Go(func() { g.ask(ctx, client, minVersion) })
		}
	}
	calls.Wait()
	return greetings
}

func (g *Greeting) ask(ctx context.Context, opts rpc.ClientOptions, minVersion string) {
	opts.Address, opts.Protocol = g.Address, rpc.DatanodeProtocol
	client := rpc.NewClient(opts)
	defer client.Close()
	info, err := askVersion(ctx, client, minVersion)
	g.Namespace, g.Version, g.HAState, g.Err = namespaceOf(info), info.GetSoftwareVersion(), haStateName(info.GetState()), err
}

// Answered tells a NameNode that refuses this node, or is refused by it, from one that cannot be reached.
func (g *Greeting) Answered() bool {
	return g.Err == nil || exceptionOf(g.Err) != "" || isMismatch(g.Err)
}
