package tools

import (
	"net"
	"os"
	"testing"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/doctor"
	"ringnode/internal/expect"
)

func TestOnASecureCluster(t *testing.T) {
	c := clustertest.Start(t, cluster.Options{Kerberos: &cluster.Kerberos{Protection: "privacy"}})
	const web = "hadoop.http.authentication."
	node, err := c.AddNode(t.Context(), cluster.NodeOptions{Conf: cluster.Conf{
		"hadoop.http.filter.initializers": "org.apache.hadoop.security.AuthenticationFilterInitializer",
		web + "type":                      "kerberos",
		web + "kerberos.principal":        "HTTP/_HOST@" + c.KDC.Realm,
		web + "kerberos.keytab":           c.KDC.Keytab(cluster.WebPrincipal),
		web + "signer.secret.provider":    "random",
	}})
	expect.OK(t, err)
	o := operator{c: c, node: node}

	t.Run("doctor", func(t *testing.T) {
		o.run(t, 0, "doctor")
		o.wantFindings(t, doctor.OK, map[string]int{"logged in as dn/localhost@": 1, `the certificate "CN=localhost"`: 1, ", active,": 1})
		o.wantFindings(t, doctor.Error, map[string]int{"has no key for dn/localhost": 1}, "-Ddfs.datanode.keytab.file="+c.KDC.Keytab(cluster.WebPrincipal))
		o.wantFindings(t, doctor.Error, map[string]int{"SPNEGO": 1}, "-D"+web+"kerberos.keytab=/absent")
		o.wantFindings(t, doctor.Error, map[string]int{"versionRequest": 1}, "-Dhadoop.rpc.protection=integrity")
		o.wantFindings(t, doctor.Error, map[string]int{"versionRequest": 1}, "-Dhadoop.security.authentication=simple")
		o.wantFindings(t, doctor.Error, map[string]int{"password is wrong": 1}, "-Dhadoop.ssl.server.conf=absent.xml", "-Ddfs.https.server.keystore.resource=absent.xml",
			"-Dssl.server.keystore.location="+c.KeyStore(), "-Dssl.server.keystore.password=wrong")
	})
	t.Run("top", func(t *testing.T) {
		_, port, _ := net.SplitHostPort(node.HTTPSAddr)
		url := "https://localhost:" + port
		wantParts(t, o.run(t, 0, "top", "--count", "2"), node.Volumes[0])
		wantParts(t, o.run(t, 0, "top", "--insecure", url), node.Volumes[0])
		wantParts(t, o.run(t, 1, "top", url), "--cacert")
		wantParts(t, o.run(t, 1, "top", node.HTTPSAddr), "HTTPS server")
		o.env = []string{"KRB5CCNAME=" + os.DevNull}
		wantParts(t, o.run(t, 1, "top"), "SPNEGO", "kinit")
	})
}
