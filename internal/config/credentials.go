package config

import (
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"ringnode/internal/keystore"
	"ringnode/internal/smallfile"
)

const keyProviders = "hadoop.security.credential.provider.path"

// password asks the credential providers for a key, and then the configuration itself. It gives "" if none has it.
func (r *reader) password(key string) keystore.Password {
	const keyClearText = "hadoop.security.credential.clear-text-fallback"
	for _, provider := range r.list(keyProviders) {
		uri, err := url.Parse(provider)
		if err != nil || uri.Scheme != "jceks" && uri.Scheme != "localjceks" || uri.Host != "file" {
			r.warn(keyProviders, "%s is passed over: ringnode reads only jceks://file/PATH and localjceks://file/PATH", provider)
			continue
		}
		password, found, err := keystore.Store{Path: uri.Path, Password: r.providerPassword()}.Credential(key)
		switch {
		case found:
			return password
		case errors.Is(err, fs.ErrNotExist): // Hadoop takes it for an empty store.
			r.warn(keyProviders, "%v", err)
		case err != nil:
			s, _ := r.lookup(keyProviders)
			r.reject(s, err)
		}
	}
	if r.isSet(keyClearText) && !r.protection(keyClearText) {
		return ""
	}
	return keystore.Password(r.verbatim(key))
}

func (r *reader) providerPassword() keystore.Password {
	const keyFile = "hadoop.security.credstore.java-keystore-provider.password-file"
	if password, ok := os.LookupEnv("HADOOP_CREDSTORE_PASSWORD"); ok {
		return keystore.Password(password)
	}
	if !r.isSet(keyFile) {
		return "none" // Hadoop's default.
	}
	return parsed(r, keyFile, func(name string) (keystore.Password, error) {
		if name != "" && !filepath.IsAbs(name) {
			name = filepath.Join(r.props.dir, name)
		}
		text, err := smallfile.Read(name)
		return keystore.Password(strings.TrimSpace(string(text))), err
	})
}
