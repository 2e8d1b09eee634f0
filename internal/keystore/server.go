package keystore

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Server describes the server's end of TLS.
type Server struct {
	Keys  Store
	Trust *Store // If set, clients must show a certificate that it vouches for.

	ReloadEvery time.Duration // How old the stores' contents may be at a handshake; 0 is any age.

	MinVersion, MaxVersion       uint16
	OnlyCiphers, ExcludedCiphers []string // By their standard names. With no OnlyCiphers, all that Go deems safe.
}

// Open reads the stores, and returns a configuration that follows changes to them.
func (s Server) Open(log *slog.Logger) (*tls.Config, error) {
	current, err := s.load()
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	loaded := time.Now()
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		mu.Lock()
		defer mu.Unlock()
		if s.ReloadEvery > 0 && time.Since(loaded) >= s.ReloadEvery {
			if next, err := s.load(); err != nil {
				log.Warn("going on with the certificates last read", "error", err)
			} else {
				current = next
			}
			loaded = time.Now()
		}
		return current, nil
	}}, nil
}

func (s Server) load() (*tls.Config, error) {
	keys, err := s.Keys.read(true)
	if err != nil {
		return nil, fmt.Errorf("key store: %w", err)
	}
	// A resumed session would outlast its certificate's removal from the trust store.
	config := &tls.Config{Certificates: keys.identities, MinVersion: s.MinVersion, MaxVersion: s.MaxVersion, SessionTicketsDisabled: true}
	if s.Trust != nil {
		trust, err := s.Trust.read(false)
		if err != nil {
			return nil, fmt.Errorf("trust store: %w", err)
		}
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		for _, certificate := range trust.trusted {
			config.ClientCAs.AddCert(certificate)
		}
	}
	return config, s.chooseCiphers(config)
}

func (s Server) allows(cipher string) bool {
	return !slices.Contains(s.ExcludedCiphers, cipher) && (len(s.OnlyCiphers) == 0 || slices.Contains(s.OnlyCiphers, cipher))
}

// chooseCiphers works around Go's having no setting for the ciphers of TLS 1.3. If one of those
// is barred, 1.2 is spoken where it can be, and otherwise a handshake that lands on it fails.
func (s Server) chooseCiphers(config *tls.Config) error {
	var allowed13, barred13 bool
	for _, suite := range tls.CipherSuites() {
		switch allowed := s.allows(suite.Name); {
		case slices.Contains(suite.SupportedVersions, tls.VersionTLS13):
			allowed13, barred13 = allowed13 || allowed, barred13 || !allowed
		case allowed:
			config.CipherSuites = append(config.CipherSuites, suite.ID)
		}
	}
	can12, can13 := s.MinVersion <= tls.VersionTLS12 && len(config.CipherSuites) > 0, s.MaxVersion >= tls.VersionTLS13 && allowed13
	switch {
	case !can12 && !can13:
		return errors.New("the lists of included and excluded ciphers leave none that is safe, for the TLS versions enabled")
	case !can12:
		config.MinVersion = tls.VersionTLS13
	case barred13:
		config.MaxVersion = tls.VersionTLS12
	}
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if name := tls.CipherSuiteName(state.CipherSuite); !s.allows(name) {
			return fmt.Errorf("cipher %s is not enabled", name)
		}
		return nil
	}
	return nil
}
