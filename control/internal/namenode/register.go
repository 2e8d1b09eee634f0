package namenode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"ringnode/internal/hdfs"
	"ringnode/internal/rpc"
	"ringnode/internal/version"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

var errTooOld = errors.New("the NameNode is too old")

const (
	layoutVersion int32 = -57
	// compactReports is the capability of taking a full report as a stream of varints.
	compactReports = 1 << 0
)

// registerWithRetries outlasts whatever a NameNode answers: an operator can mend that
// without touching this node. It gives up only on a cluster that the node cannot protect.
func (a *actor) registerWithRetries(ctx context.Context) (*registration, error) {
	trouble := a.newTrouble("cannot register with the NameNode; will keep trying")
	for {
		reg, err := a.register(ctx)
		pause := retryInterval
		switch {
		case err == nil:
			a.service.leaveImpasse(a)
			return reg, nil
		case ctx.Err() != nil, errors.Is(err, ErrBlockTokens):
			return nil, err
		case isRejection(err), isMismatch(err):
			a.update(func(s *Status) { s.State = initFailed })
			pause = refusalInterval
		}
		a.service.unheard(a)
		trouble.report(err)
		if errors.Is(err, errStorage) {
			a.service.reachImpasse(a, err)
		}
		if err := a.sleep(ctx, pause); err != nil {
			return nil, err
		}
	}
}

// register makes one attempt at the handshake, the pool's storage and the registration.
func (a *actor) register(ctx context.Context) (*registration, error) {
	info, err := a.handshake(ctx)
	if err != nil {
		return nil, err
	}
	ns := namespaceOf(info)
	upgrading, err := a.contradictsRollback(ctx, ns)
	if err != nil {
		return nil, err
	}
	pool, err := a.service.join(ns, upgrading)
	if err != nil {
		return nil, err
	}

	asked := a.opts.Node.ID()
	var reply pb.RegisterDatanodeResponseProto
	request := &pb.RegisterDatanodeRequestProto{Registration: registrationProto(asked, ns)}
	if err := a.heartbeats.Call(ctx, "registerDatanode", request, &reply); err != nil {
		return nil, err
	}
	reg := &registration{proto: reply.GetRegistration(), poolID: ns.Pool, pool: pool}
	if err := a.takeKeys(reg); err != nil {
		return nil, err
	}
	self := wire.DatanodeID(reg.proto.GetDatanodeID()) // Its IP address is now the one that the NameNode sees.
	if self.UUID != asked.UUID {
		return nil, fmt.Errorf("the NameNode registered this node as %s, but it is %s", self.UUID, asked.UUID)
	}

	a.noteContact()
	reg.reports = a.newClient(a.address, rpc.DatanodeProtocol)
	a.outbox.registered(reg, info.GetState() == pb.NNHAStatusHeartbeatProto_ACTIVE, a.now())
	pool.Serve(self)
	a.update(func(s *Status) { s.State = running })
	a.log.Info("registered with the NameNode", "pool", ns.Pool, "as", self, "uuid", self.UUID, "version", info.GetSoftwareVersion())
	return reg, nil
}

func (a *actor) handshake(ctx context.Context) (*pb.NamespaceInfoProto, error) {
	info, err := askVersion(ctx, a.heartbeats, a.settings().MinNameNodeVersion)
	if err == nil {
		a.update(func(s *Status) { s.HAState = haStateName(info.GetState()) })
	}
	return info, err
}

// askVersion fails for a NameNode that is too old.
func askVersion(ctx context.Context, client *rpc.Client, least string) (*pb.NamespaceInfoProto, error) {
	var reply pb.VersionResponseProto
	if err := client.Call(ctx, "versionRequest", &pb.VersionRequestProto{}, &reply); err != nil {
		return nil, err
	}
	info := reply.GetInfo()
	if got := info.GetSoftwareVersion(); olderThan(got, least) {
		return nil, fmt.Errorf("%w: it runs %s, and dfs.datanode.min.supported.namenode.version is %s", errTooOld, got, least)
	}
	if info.GetCapabilities()&compactReports == 0 {
		return nil, fmt.Errorf("%w: %s does not take compact block reports", errTooOld, info.GetSoftwareVersion())
	}
	return info, nil
}

func namespaceOf(info *pb.NamespaceInfoProto) hdfs.Namespace {
	return hdfs.Namespace{
		ClusterID:   info.GetStorageInfo().GetClusterID(),
		Pool:        info.GetBlockPoolID(),
		NamespaceID: int32(info.GetStorageInfo().GetNamespceID()),
		CTime:       int64(info.GetStorageInfo().GetCTime()),
	}
}

func haStateName(state pb.NNHAStatusHeartbeatProto_State) string {
	return strings.ToLower(state.String())
}

func registrationProto(self hdfs.DatanodeID, ns hdfs.Namespace) *pb.DatanodeRegistrationProto {
	layout := layoutVersion
	return &pb.DatanodeRegistrationProto{
		DatanodeID: wire.DatanodeIDProto(self),
		StorageInfo: &pb.StorageInfoProto{
			LayoutVersion: new(uint32(layout)),
			NamespceID:    new(uint32(ns.NamespaceID)),
			ClusterID:     &ns.ClusterID,
			CTime:         new(uint64(ns.CTime)),
		},
		Keys:            noKeys,
		SoftwareVersion: new(version.Hadoop),
	}
}

// olderThan compares the release numbers of two Hadoop versions. What follows them,
// such as "-beta" or a vendor's suffix, does not count.
func olderThan(a, b string) bool { return slices.Compare(releaseNumbers(a), releaseNumbers(b)) < 0 }

func releaseNumbers(version string) []int {
	if end := strings.IndexFunc(version, func(r rune) bool { return r != '.' && !unicode.IsDigit(r) }); end >= 0 {
		version = version[:end]
	}
	var numbers []int
	for part := range strings.SplitSeq(version, ".") {
		n, _ := strconv.Atoi(part) // An empty part is 0.
		numbers = append(numbers, n)
	}
	for len(numbers) > 0 && numbers[len(numbers)-1] == 0 {
		numbers = numbers[:len(numbers)-1]
	}
	return numbers
}
