package namenode

import (
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

func keyUpdate(ids ...int32) *pb.DatanodeCommandProto {
	return &pb.DatanodeCommandProto{
		CmdType: pb.DatanodeCommandProto_KeyUpdateCommand.Enum(), KeyUpdateCmd: &pb.KeyUpdateCommandProto{Keys: tokentest.Export(ids...)},
	}
}

// HDFS-17383: the standby's keys are taken, and signed with only once it is the active one.
func TestNodeSignsWithTheActiveNameNodesKey(t *testing.T) {
	t.Parallel()
	first, second := newNameNode(t), newNameNode(t)
	first.keys.Store(tokentest.Export(1))
	second.keys.Store(tokentest.Export(101))
	second.standby.Store(true)
	node := new(fakeNode).serve(t, second, first)
	keys, pool := node.opts.Keys, node.services.all()[0].poolID()
	signer := func() int32 {
		key, err := keys.NewEncryptionKey(pool, nil)
		if err != nil {
			t.Fatal(err)
		}
		return key.KeyID
	}
	wantSigner := func(id int32, known ...int32) {
		t.Helper()
		for _, other := range known {
			expect.Eventually(t, "the key is known", func() bool { _, err := keys.EncryptionSecret(pool, other, nil); return err == nil })
		}
		first.awaitHeartbeats(t, 2)
		second.awaitHeartbeats(t, 2)
		if got := signer(); got != id {
			t.Fatalf("the node signs with key %d, want %d", got, id)
		}
	}
	wantSigner(1, 1, 101)

	second.keys.Store(tokentest.Export(201)) // The standby restarts.
	second.orders <- registerCommand()
	wantSigner(1, 101, 201)
	second.orders <- keyUpdate(202, 201)
	wantSigner(1, 202)
	first.orders <- keyUpdate(2, 1)
	wantSigner(2, 1, 2)

	first.standby.Store(true)
	second.txid.Add(10)
	second.standby.Store(false)
	wantSigner(202, 2)
	if sent := second.heartbeats.last().GetRegistration().GetKeys(); len(sent.GetAllKeys())+len(sent.GetCurrentKey().GetKeyBytes()) > 0 {
		t.Error("a heartbeat carries the keys back")
	}
}

func TestNameNodeWithoutTokensIsNotServedWhereTheyAreRequired(t *testing.T) {
	t.Parallel()
	node := &fakeNode{tune: func(o *Options) { o.Keys = token.NewKeyring(token.Options{Required: true}) }}
	node.start(t, []*fakeNameNode{newNameNode(t)})
	node.awaitLog(t, "the NameNode has block tokens off", 1)
	if len(node.served.all()) != 0 || node.opts.Keys.Off() {
		t.Error("the pool is served without tokens")
	}
}
