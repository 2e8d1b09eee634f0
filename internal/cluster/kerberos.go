package cluster

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
)

// The principals of a Kerberized cluster, without their realm.
const (
	NameNodePrincipal = "nn/localhost"
	DataNodePrincipal = "dn/localhost"
	AdminPrincipal    = "hdfs" // A superuser. Clients run as it.
	webPrincipal      = "HTTP/localhost"
)

// StorePassword opens the DataNodes' key store.
const StorePassword = "opens-the-key-store"

// Kerberos describes a secure cluster, set up as Hadoop's manual has it: block tokens, SASL on the data port, and
// DataNodes that serve only HTTPS. The NameNode's pages for users, and so [Cluster.Fsck] and [Cluster.Blocks], are
// then closed to this package, as is [Node.Bean].
type Kerberos struct {
	KDCOptions
	Protection string // Of RPC and of data transfer: authentication, integrity or privacy.
}

// KeyStore returns the JKS file with the DataNodes' certificate for localhost.
func (c *Cluster) KeyStore() string { return filepath.Join(c.Dir, "datanode.jks") }

// kerberize starts the KDC, and returns the configuration that uses it.
func (c *Cluster) kerberize(ctx context.Context, options *Kerberos) (_ Conf, err error) {
	if c.KDC, err = StartKDC(ctx, filepath.Join(c.Dir, "kdc"), options.KDCOptions); err != nil {
		return nil, err
	}
	kdc := c.KDC
	for _, name := range []string{NameNodePrincipal, DataNodePrincipal, AdminPrincipal, webPrincipal} {
		err = errors.Join(err, kdc.AddPrincipal(ctx, name))
	}
	output, keytoolErr := exec.CommandContext(ctx, "keytool", "-J-XX:TieredStopAtLevel=1", "-genkeypair", "-keyalg", "EC",
		"-dname", "CN=localhost", "-ext", "san=dns:localhost,ip:127.0.0.1",
		"-storetype", "jks", "-keystore", c.KeyStore(), "-storepass", StorePassword, "-keypass", StorePassword).CombinedOutput()
	if keytoolErr != nil {
		return nil, fmt.Errorf("keytool: %w\n%s", keytoolErr, output)
	}
	return Conf{
		"hadoop.security.authentication": "kerberos",
		"hadoop.security.authorization":  "true",
		"hadoop.security.auth_to_local":  "RULE:[2:$1@$0]([nd]n@" + kdc.Realm + ")s/.*/hdfs/\nDEFAULT",
		"hadoop.rpc.protection":          options.Protection,

		"hadoop.user.group.static.mapping.overrides": AdminPrincipal + "=supergroup;",

		"dfs.block.access.token.enable": "true",
		"dfs.data.transfer.protection":  options.Protection,

		"dfs.namenode.kerberos.principal":           "nn/_HOST@" + kdc.Realm,
		"dfs.namenode.keytab.file":                  kdc.Keytab(NameNodePrincipal),
		"dfs.datanode.kerberos.principal":           "dn/_HOST@" + kdc.Realm,
		"dfs.datanode.keytab.file":                  kdc.Keytab(DataNodePrincipal),
		"dfs.web.authentication.kerberos.principal": webPrincipal + "@" + kdc.Realm,
		"dfs.web.authentication.kerberos.keytab":    kdc.Keytab(webPrincipal),
	}, errors.Join(err, kdc.Kinit(ctx, AdminPrincipal))
}

// httpsConf is a DataNode's part of a Kerberized cluster's configuration.
func (c *Cluster) httpsConf() Conf {
	if c.KDC == nil {
		return nil
	}
	return Conf{"dfs.http.policy": "HTTPS_ONLY", "ssl.server.keystore.location": c.KeyStore(), "ssl.server.keystore.password": StorePassword}
}
