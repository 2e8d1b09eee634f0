package keystore

import "crypto/x509"

// Certificates gives the certificate of each key in the store.
func (s Store) Certificates() (certificates []*x509.Certificate, _ error) {
	c, err := s.read(true)
	if err != nil {
		return nil, err
	}
	for _, identity := range c.identities {
		certificate, err := x509.ParseCertificate(identity.Certificate[0])
		if err != nil {
			return nil, err
		}
		certificates = append(certificates, certificate)
	}
	return certificates, nil
}
