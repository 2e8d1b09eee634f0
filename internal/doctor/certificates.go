package doctor

import (
	"fmt"
	"log/slog"
	"time"

	"ringnode/internal/keystore"
)

// expiryNotice is how long before its end a certificate is warned of.
const expiryNotice = 14 * 24 * time.Hour

// Certificates opens the stores of HTTPS, and checks that clients would take the node's certificates at the given time.
func (c Check) Certificates(server *keystore.Server, hostName string, now time.Time) {
	certificates, err := server.Keys.Certificates()
	if err == nil {
		_, err = server.Open(slog.New(slog.DiscardHandler))
	}
	if err != nil {
		c.Fail("HTTPS: "+err.Error(), "Mend the ssl.server keys in ssl-server.xml, and let the DataNode's user read the stores.")
		return
	}
	for _, certificate := range certificates {
		name := fmt.Sprintf("the certificate %q in %s", certificate.Subject, server.Keys.Path)
		validity := fmt.Sprintf("is valid from %s to %s", certificate.NotBefore.Format(time.DateOnly), certificate.NotAfter.Format(time.DateOnly))
		switch {
		case now.Before(certificate.NotBefore) || now.Add(expiryNotice).After(certificate.NotAfter):
			c.Warn(name+" "+validity+" only", "Renew it: clients refuse it outside that time.")
		case certificate.VerifyHostname(hostName) != nil && certificate.Subject.CommonName != hostName: // Java's clients take either.
			c.Warn(name+" is not for "+hostName, "Get one that is: clients are sent to the node by that name.")
		default:
			c.OK("%s %s", name, validity)
		}
	}
}
