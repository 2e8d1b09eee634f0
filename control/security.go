package control

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"

	"ringnode/internal/authorize"
	"ringnode/internal/config"
	"ringnode/internal/kerberos"
	"ringnode/internal/rpc"
	"ringnode/internal/sasl"
)

// rpcSecurity is who the node is to others, and whom it lets call.
type rpcSecurity struct {
	user                   string
	login                  *kerberos.Login // Nil is simple authentication.
	nameNodeIs, dataNodeIs kerberos.Expected
	protection             *sasl.Resolver
	policy                 *authorize.Policy
}

// openRPCSecurity logs in, and stays logged in until ctx ends.
func openRPCSecurity(ctx context.Context, cfg *config.DataNode, hostName string, log *slog.Logger) (s rpcSecurity, err error) {
	security := &cfg.Security
	s.policy = &authorize.Policy{
		Names:    security.Access.Names,
		Groups:   &authorize.Groups{Static: cfg.Permissions.StaticGroups, CacheFor: security.Access.GroupsLast},
		Proxies:  security.Access.Proxies,
		Services: security.Access.Services,
	}
	if err := refuseToStayRoot(os.Geteuid(), security.Kerberos != nil); err != nil {
		return s, err
	}
	if s.protection, err = security.RPC.Open(ctx, log); err != nil {
		return s, err
	}
	realms, err := security.Realms.Open()
	if err == nil {
		s.policy.Names.DefaultRealm = realms.DefaultRealm
	}
	if security.Kerberos == nil { // Then a default realm is of use, but not needed.
		s.user = findUser()
		return s, nil
	}
	if err != nil {
		return s, fmt.Errorf("read Kerberos's configuration (KRB5_CONFIG, or else /etc/krb5.conf): %w", err)
	}

	s.nameNodeIs, s.dataNodeIs = security.Kerberos.NameNodes, security.Kerberos.DataNodes
	s.dataNodeIs.Principal = realms.Qualify(s.dataNodeIs.Principal)
	self := s.dataNodeIs.Principal.On(hostName)
	if self.Realm == "" {
		return s, fmt.Errorf("%v has no realm: add one to dfs.datanode.kerberos.principal, or set default_realm in krb5.conf", self)
	}
	s.user = self.String()
	if _, err := s.policy.Names.Short(s.user); err != nil { // Other DataNodes would be refused likewise.
		return s, fmt.Errorf("%w; add one to hadoop.security.auth_to_local, or check default_realm in krb5.conf", err)
	}
	s.login, err = kerberos.LogIn(ctx, kerberos.Options{Config: realms, Principal: self, Keytab: security.Kerberos.Keytab, Log: log})
	if err != nil {
		return s, fmt.Errorf("%w (see dfs.datanode.kerberos.principal and dfs.datanode.keytab.file; _HOST is dfs.datanode.hostname, here %s)", err, hostName)
	}
	context.AfterFunc(ctx, s.login.Close)
	log.Info("logged in", "principal", self, "keytab", security.Kerberos.Keytab)
	warnOfUnguardedPorts(cfg, log)
	return s, nil
}

// refuseToStayRoot stops a start that was meant for jsvc, which gives up root once the ports are open.
// Going on would fill the volumes with files that the DataNode's own user cannot write.
func refuseToStayRoot(uid int, secure bool) error {
	for _, variable := range []string{"HDFS_DATANODE_SECURE_USER", "HADOOP_SECURE_DN_USER"} {
		if user := os.Getenv(variable); secure && uid == 0 && user != "" && user != "root" {
			return fmt.Errorf("%s is %s, and ringnode does not change its user as jsvc does: start it as %[2]s, "+
				"with CAP_NET_BIND_SERVICE for ports below 1024", variable, user)
		}
	}
	return nil
}

// asClientOf is nil under simple authentication.
func (s *rpcSecurity) asClientOf(server kerberos.Expected) *rpc.ClientKerberos {
	if s.login == nil {
		return nil
	}
	return &rpc.ClientKerberos{Login: s.login, Server: server, QOPs: s.protection.Default}
}

// warnOfUnguardedPorts finds a low port that proves nothing, since anyone may open it. Containers are often set up so.
func warnOfUnguardedPorts(cfg *config.DataNode, log *slog.Logger) {
	const sysctl = "/proc/sys/net/ipv4/ip_unprivileged_port_start"
	text, _ := os.ReadFile(sysctl) // A kernel without it guards all below 1024.
	first, err := strconv.Atoi(strings.TrimSpace(string(text)))
	for _, address := range []string{cfg.Addresses.Data, cfg.Addresses.HTTP} {
		port, _ := strconv.Atoi(address[strings.LastIndexByte(address, ':')+1:])
		if err == nil && config.IsPrivileged(address) && port >= first {
			log.Warn("any user of this host could open the port and pass for the DataNode; set "+sysctl+" to 1024", "address", address)
		}
	}
}
