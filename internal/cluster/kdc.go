package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// KDCOptions describe a realm.
type KDCOptions struct {
	Realm      string        // By default RINGNODE.TEST.
	TicketLife time.Duration // The longest; by default an hour.
	ClockSkew  time.Duration // By default Kerberos's own five minutes, for which a ticket that has ended still passes.
}

// KDC is MIT's key distribution centre on loopback. Nothing that reads its krb5.conf asks DNS.
type KDC struct {
	*daemon
	Realm, Addr string
	ConfPath    string // krb5.conf.

	dir   string
	ports ports
}

const krb5Conf = `[libdefaults]
 default_realm = %[1]s
 clockskew = %[3]d
 dns_lookup_kdc = false
 dns_lookup_realm = false
 dns_canonicalize_hostname = false
 dns_uri_lookup = false
 rdns = false
 qualify_shortname = ""
 udp_preference_limit = 1
[realms]
 %[1]s = {
  kdc = %[2]s
 }
`

const kdcConf = `[kdcdefaults]
 kdc_listen = %[2]s
 kdc_tcp_listen = %[2]s
[realms]
 %[1]s = {
  database_name = %[3]s/principals
  key_stash_file = %[3]s/stash
  max_life = %[4]ds
  default_principal_flags = +preauth
 }
[logging]
 kdc = STDERR
`

// StartKDC makes a realm in dir, and serves it until Close.
func StartKDC(ctx context.Context, dir string, options KDCOptions) (*KDC, error) {
	k := &KDC{
		daemon: &daemon{name: "kdc", logPath: filepath.Join(dir, "kdc.log")},
		Realm:  cmp.Or(options.Realm, "RINGNODE.TEST"), ConfPath: filepath.Join(dir, "krb5.conf"), dir: dir,
	}
	if err := errors.Join(k.ports.reserve(&k.Addr), os.MkdirAll(dir, 0o700)); err != nil {
		return nil, err
	}
	life, skew := cmp.Or(options.TicketLife, time.Hour)/time.Second, cmp.Or(options.ClockSkew, 5*time.Minute)/time.Second
	err := errors.Join(
		os.WriteFile(k.ConfPath, fmt.Appendf(nil, krb5Conf, k.Realm, k.Addr, skew), 0o644),
		os.WriteFile(filepath.Join(dir, "kdc.conf"), fmt.Appendf(nil, kdcConf, k.Realm, k.Addr, dir, life), 0o644),
		k.run(ctx, "kdb5_util", "create", "-s", "-P", "of no worth"))
	if err == nil {
		err = k.Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, k.Close())
	}
	return k, nil
}

// Start starts a KDC that was stopped or killed.
func (k *KDC) Start(ctx context.Context) error {
	if err := k.launch(k.command(context.Background(), "krb5kdc", "-n")); err != nil {
		return err
	}
	return poll(ctx, "the KDC to listen", func(context.Context) (bool, error) {
		conn, err := net.Dial("tcp", k.Addr)
		if err != nil {
			return false, k.crashes()
		}
		return true, conn.Close()
	})
}

// Close ends the KDC, and leaves its folder.
func (k *KDC) Close() error {
	_ = k.Kill() // Fails only if it is not running.
	return errors.Join(k.crashes(), k.ports.release())
}

// Admin runs one request of kadmin's, such as "addprinc", "-randkey", "ann".
func (k *KDC) Admin(ctx context.Context, request ...string) error {
	return k.run(ctx, "kadmin.local", request...)
}

// AddPrincipal makes a principal with keys of the given encryption types, or else of the KDC's default ones.
func (k *KDC) AddPrincipal(ctx context.Context, name string, encryptionTypes ...string) error {
	add := []string{"addprinc", "-randkey"}
	if len(encryptionTypes) > 0 {
		add = append(add, "-e", strings.Join(encryptionTypes, ","))
	}
	if err := k.Admin(ctx, append(add, name)...); err != nil {
		return err
	}
	return k.Admin(ctx, "ktadd", "-norandkey", "-k", k.Keytab(name), name)
}

// Keytab returns the file that holds the keys of a principal of AddPrincipal's.
func (k *KDC) Keytab(name string) string { return k.fileOf(name, ".keytab") }

// TicketCache returns the file that Kinit fills.
func (k *KDC) TicketCache(name string) string { return k.fileOf(name, ".tickets") }

// Kinit logs a principal in, as a user does before running a client.
func (k *KDC) Kinit(ctx context.Context, name string) error {
	return k.run(ctx, "kinit", "-k", "-t", k.Keytab(name), "-c", k.TicketCache(name), name)
}

// Environment returns the variables, as NAME=value, under which a client is a principal that has run Kinit.
func (k *KDC) Environment(name string) []string {
	return []string{"KRB5_CONFIG=" + k.ConfPath, "KRB5CCNAME=FILE:" + k.TicketCache(name)}
}

func (k *KDC) fileOf(name, suffix string) string {
	return filepath.Join(k.dir, strings.ReplaceAll(name, "/", "_")+suffix)
}

func (k *KDC) command(ctx context.Context, tool string, args ...string) *exec.Cmd {
	if _, err := exec.LookPath(tool); err != nil {
		tool = "/usr/sbin/" + tool // Which is not on every user's path.
	}
	cmd := exec.CommandContext(ctx, tool, args...)
	cmd.Env = append(os.Environ(), "KRB5_CONFIG="+k.ConfPath, "KRB5_KDC_PROFILE="+filepath.Join(k.dir, "kdc.conf"))
	return cmd
}

func (k *KDC) run(ctx context.Context, tool string, args ...string) error {
	output, err := k.command(ctx, tool, args...).CombinedOutput()
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w; `internal/tools/require krb5` installs it", err)
	}
	if err != nil {
		return fmt.Errorf("%s %q: %w\n%s", tool, args, err, output)
	}
	return nil
}
