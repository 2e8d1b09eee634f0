// Package keystore serves TLS from Java's key stores, JKS and PKCS12, and reads their passwords
// from the JCEKS stores of Hadoop's credential providers.
package keystore

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	jks "github.com/pavlo-v-chernykh/keystore-go/v4"
	"software.sslmate.com/src/go-pkcs12"

	"ringnode/internal/smallfile"
)

const (
	jksMagic   = "\xfe\xed\xfe\xed"
	jceksMagic = "\xce\xce\xce\xce"
	derOpening = "\x30" // Of any ASN.1 sequence, and so of PKCS12.
)

// Password is a text that is never printed.
type Password string

// Format implements [fmt.Formatter].
func (Password) Format(f fmt.State, _ rune) { fmt.Fprint(f, "(hidden)") }

// MarshalText keeps it out of JSON.
func (p Password) MarshalText() ([]byte, error) { return fmt.Append(nil, p), nil }

// LogValue implements [slog.LogValuer].
func (p Password) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(p)) }

// latin1 is the form in which the JKS library comes to hash what Java does, which is UTF-16.
func (p Password) latin1() (out []byte, _ error) {
	for _, r := range string(p) {
		if r > 0xff {
			return nil, errors.New("the password of a JKS store must be within Latin-1")
		}
		out = append(out, byte(r))
	}
	return out, nil
}

// Store names a file. Its contents tell its type, as they do to Java, whichever is configured.
type Store struct {
	Path        string
	Password    Password
	KeyPassword Password // Of the keys in a JKS store. Empty: the store's.
}

// contents are a store's keys, each with its chain, and all its certificates that vouch for others.
type contents struct {
	identities []tls.Certificate
	trusted    []*x509.Certificate
}

func (s Store) read(withKeys bool) (c contents, err error) {
	data, err := smallfile.Read(s.Path)
	switch {
	case err != nil:
		return c, err
	case bytes.HasPrefix(data, []byte(jksMagic)):
		c, err = s.readJKS(data, withKeys)
	case bytes.HasPrefix(data, []byte(derOpening)):
		c, err = s.readPKCS12(data, withKeys)
	case bytes.HasPrefix(data, []byte(jceksMagic)):
		err = errors.New("is a JCEKS store; convert it with keytool -importkeystore -deststoretype pkcs12")
	default:
		err = errors.New("is neither a JKS nor a PKCS12 store")
	}
	switch {
	case err != nil:
	case withKeys && len(c.identities) == 0:
		err = errors.New("holds no private key")
	case !withKeys && len(c.trusted) == 0:
		err = errors.New("holds no certificate")
	}
	if err != nil {
		return c, fmt.Errorf("%s: %w", s.Path, err)
	}
	return c, nil
}

func (s Store) readJKS(data []byte, withKeys bool) (c contents, _ error) {
	password, err := s.Password.latin1()
	if err != nil {
		return c, err
	}
	store := jks.New(jks.WithOrderedAliases())
	if err := store.Load(bytes.NewReader(data), password); err != nil {
		// The password only seals the file, so Java reads a trust store without one.
		if unsealed := err.Error() == "got invalid digest"; !unsealed || withKeys || s.Password != "" {
			return c, fmt.Errorf("the password is wrong, or the file is damaged: %w", err)
		}
	}
	for _, alias := range store.Aliases() {
		entries, notKey := store.GetPrivateKeyEntryCertificateChain(alias)
		if notKey != nil {
			entry, err := store.GetTrustedCertificateEntry(alias)
			if err != nil {
				return c, err
			}
			entries = []jks.Certificate{entry.Certificate}
		}
		var chain []*x509.Certificate
		for _, entry := range entries {
			certificate, err := x509.ParseCertificate(entry.Content)
			if err != nil && notKey == nil && withKeys {
				return c, fmt.Errorf("certificate %q: %w", alias, err)
			}
			if err == nil { // Java's own trust store has roots that Go finds malformed. They vouch for nobody.
				chain = append(chain, certificate)
			}
		}
		c.trusted = append(c.trusted, chain[:min(1, len(chain))]...)
		if notKey == nil && withKeys {
			identity, err := s.jksIdentity(store, alias, chain)
			if err != nil {
				return c, fmt.Errorf("key %q: %w", alias, err)
			}
			c.identities = append(c.identities, identity)
		}
	}
	return c, nil
}

func (s Store) jksIdentity(store jks.KeyStore, alias string, chain []*x509.Certificate) (tls.Certificate, error) {
	if s.KeyPassword == "" {
		s.KeyPassword = s.Password
	}
	password, err := s.KeyPassword.latin1()
	if err != nil {
		return tls.Certificate{}, err
	}
	entry, err := store.GetPrivateKeyEntry(alias, password)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("the key's password is wrong: %w", err)
	}
	key, err := x509.ParsePKCS8PrivateKey(entry.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	return identityOf(key, chain)
}

func (s Store) readPKCS12(data []byte, withKeys bool) (c contents, err error) {
	if !withKeys {
		if c.trusted, err = pkcs12.DecodeTrustStore(data, string(s.Password)); err == nil {
			return c, nil
		}
	}
	key, first, others, keyErr := pkcs12.DecodeChain(data, string(s.Password))
	if keyErr != nil {
		if withKeys {
			err = keyErr
		}
		return c, err
	}
	all := append([]*x509.Certificate{first}, others...)
	identity, err := identityOf(key, all)
	if err != nil {
		return c, err
	}
	// A key store may serve as trust store too. An issuer in the key's chain is trusted only
	// if it is there once more, as an entry of its own.
	for _, issuer := range identity.Certificate[1:] {
		i := slices.IndexFunc(all, func(c *x509.Certificate) bool { return bytes.Equal(c.Raw, issuer) })
		all = slices.Delete(all, i, i+1)
	}
	return contents{[]tls.Certificate{identity}, all}, nil
}

// identityOf picks a key's certificate, and then each issuer, from among certificates in any order.
func identityOf(key any, certificates []*x509.Certificate) (tls.Certificate, error) {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return tls.Certificate{}, fmt.Errorf("a key of type %T cannot sign", key)
	}
	identity := tls.Certificate{PrivateKey: key}
	isNext := func(c *x509.Certificate) bool {
		public, ok := c.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
		return ok && public.Equal(signer.Public())
	}
	for left := slices.Clone(certificates); ; {
		i := slices.IndexFunc(left, isNext)
		if i < 0 {
			break
		}
		last := left[i]
		identity.Certificate = append(identity.Certificate, last.Raw)
		left = slices.DeleteFunc(left, last.Equal)
		isNext = func(c *x509.Certificate) bool { return bytes.Equal(c.RawSubject, last.RawIssuer) }
	}
	if len(identity.Certificate) == 0 {
		return identity, errors.New("no certificate goes with the private key")
	}
	return identity, nil
}
