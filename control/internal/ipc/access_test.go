package ipc

import (
	"context"
	"log/slog"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/authorize"
	"ringnode/internal/hdfs"
	"ringnode/internal/kerberos"
	"ringnode/internal/metrics"
	"ringnode/internal/rpc"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

const ownPrincipal = "dn/localhost@A.TEST"

// callers are as the RPC server hands them on.
var callers = []struct {
	name string
	rpc.Caller
}{
	{"itself", rpc.Caller{Auth: rpc.Kerberos, User: ownPrincipal, Short: "hdfs"}},
	{"misplaced", rpc.Caller{Auth: rpc.Kerberos, User: "dn/elsewhere@A.TEST", Short: "hdfs"}},
	{"foreign", rpc.Caller{Auth: rpc.Kerberos, User: "dn/localhost@B.TEST", Short: "dn"}},
	{"admin", rpc.Caller{Auth: rpc.Kerberos, User: "ann@A.TEST", Short: "ann"}},
	{"user", rpc.Caller{Auth: rpc.Kerberos, User: "bob@A.TEST", Short: "bob"}},
	{"proxied", rpc.Caller{Auth: rpc.Kerberos, User: ownPrincipal, Short: "hdfs", Proxy: "gateway@A.TEST"}},
	{"token", rpc.Caller{Auth: rpc.Token, User: ownPrincipal, Short: "ann"}},
}

func secureService() *service {
	policy := authorize.Open()
	policy.Groups.Static = map[string][]string{"ann": {"supergroup"}, "hdfs": nil, "dn": nil, "bob": nil}
	return &service{Options: Options{
		Kerberos: new(kerberos.Login), Policy: policy, Log: slog.New(slog.DiscardHandler),
		Superusers: Superusers{User: ownPrincipal, Group: "supergroup"},
		DataNodes:  kerberos.Expected{Principal: kerberos.Principal{Name: "dn", Host: "_HOST", Realm: "A.TEST"}},
	}}
}

func wantAdmitted(t *testing.T, guard func(rpc.Method) rpc.Method, class, want string) {
	t.Helper()
	var admitted []string
	for _, c := range callers {
		c.Addr = "127.0.0.1:40000"
		_, err := guard(func(context.Context, rpc.Caller, []byte) (proto.Message, error) {
			admitted = append(admitted, c.name)
			return nil, nil
		})(t.Context(), c.Caller, nil)
		if err != nil && !rpc.IsClass(err, class) {
			t.Errorf("%s: got %v, want %s", c.name, err, class)
		}
	}
	if got := strings.Join(admitted, " "); got != want {
		t.Errorf("admitted %q, want %q", got, want)
	}
}

func TestWhoAdministers(t *testing.T) {
	s := secureService()
	wantAdmitted(t, s.forSuperusers, rpc.AccessControlException, "itself admin proxied")
	s.Superusers.Everyone = true
	wantAdmitted(t, s.forSuperusers, rpc.AccessControlException, "itself misplaced foreign admin user proxied")
}

func TestWhoRecoversReplicas(t *testing.T) {
	s := secureService()
	wantAdmitted(t, s.forDataNodes, rpc.AuthorizationException, "itself misplaced")
	s.DataNodes.Pattern = regexp.MustCompile(".*")
	wantAdmitted(t, s.forDataNodes, rpc.AuthorizationException, "itself misplaced foreign")
	s.Policy.Services = map[string]authorize.Service{}
	wantAdmitted(t, s.forDataNodes, rpc.AuthorizationException, "itself")
}

func TestReadersNeedTheBlocksToken(t *testing.T) {
	pool, _ := poolWithRBW(t)
	s := secureService()
	s.Node, s.Tokens = testNode{pool: pool}, tokentest.Keyring(t, token.Options{}, pool.ID(), 1)
	s.LocalPathUsers, s.Metrics = []string{"bob"}, new(metrics.Registry).NewShard()
	block := func(id int64) hdfs.ExtendedBlock {
		return hdfs.ExtendedBlock{Pool: pool.ID(), Block: hdfs.Block{ID: id, GenStamp: 1000}}
	}
	good := s.Tokens.Sign(&token.Access{Block: block(1), Mode: token.Read})
	paths := func(caller rpc.Caller, held token.Token) error {
		_, err := s.getBlockLocalPathInfo(t.Context(), caller, &pb.GetBlockLocalPathInfoRequestProto{
			Block: wire.ExtendedBlockProto(block(1)), Token: &pb.TokenProto{Identifier: held.Identifier, Password: held.Password},
		})
		return err
	}

	for name, held := range map[string]token.Token{
		"good":            good,
		"none":            {},
		"forged":          {Identifier: good.Identifier, Password: []byte("a guess")},
		"another block's": s.Tokens.Sign(&token.Access{Block: block(2), Mode: token.Read}),
		"a writer's":      s.Tokens.Sign(&token.Access{Block: block(1), Mode: token.Write}),
	} {
		bob := rpc.Caller{Auth: rpc.Kerberos, Short: "bob", Token: held}
		_, lengthErr := s.getReplicaVisibleLength(t.Context(), bob, &pb.GetReplicaVisibleLengthRequestProto{Block: wire.ExtendedBlockProto(block(1))})
		for _, err := range []error{lengthErr, paths(bob, held)} {
			if rpc.IsClass(err, rpc.InvalidToken) != (name != "good") {
				t.Errorf("token %s: got %v", name, err)
			}
		}
	}
	for _, caller := range []rpc.Caller{{Auth: rpc.Token, Short: "bob"}, {Auth: rpc.Kerberos, Short: "bob", Proxy: "gateway"}, {Auth: rpc.Kerberos, Short: "ann"}} {
		if err := paths(caller, good); !rpc.IsClass(err, rpc.AccessControlException) {
			t.Errorf("%+v asks for paths: got %v", caller, err)
		}
	}
}
