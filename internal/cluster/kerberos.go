package cluster

import (
	"context"
	"errors"
	"path/filepath"
)

// The principals of a Kerberized cluster, without their realm.
const (
	NameNodePrincipal = "nn/localhost"
	DataNodePrincipal = "dn/localhost"
	WebPrincipal      = "HTTP/localhost"
	AdminPrincipal    = "hdfs" // A superuser. Clients run as it.
)

// Kerberos describes a secure cluster, set up as Hadoop's manual has it: block tokens, SASL on the data port, and
// DataNodes that serve only HTTPS. NameNodes serve HTTP too, where they take a caller's word for its name. It has no HA.
type Kerberos struct {
	KDCOptions
	Protection string // Of RPC and of data transfer: authentication, integrity or privacy.
}

// kerberize starts the KDC, and returns the configuration that uses it.
func (c *Cluster) kerberize(ctx context.Context, options *Kerberos) (_ Conf, err error) {
	if c.KDC, err = StartKDC(ctx, filepath.Join(c.Dir, "kdc"), options.KDCOptions); err != nil {
		return nil, err
	}
	kdc := c.KDC
	for _, name := range []string{NameNodePrincipal, DataNodePrincipal, AdminPrincipal, WebPrincipal} {
		if err := kdc.AddPrincipal(ctx, name); err != nil {
			return nil, err
		}
	}
	https, err := c.certify()
	return https.With(Conf{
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
		"dfs.web.authentication.kerberos.principal": WebPrincipal + "@" + kdc.Realm,
		"dfs.web.authentication.kerberos.keytab":    kdc.Keytab(WebPrincipal),
	}), errors.Join(err, kdc.Kinit(ctx, AdminPrincipal))
}

// httpsConf is a DataNode's part of a Kerberized cluster's configuration.
func (c *Cluster) httpsConf() Conf {
	if c.KDC == nil {
		return nil
	}
	return Conf{keyHTTPPolicy: httpsOnly}
}
