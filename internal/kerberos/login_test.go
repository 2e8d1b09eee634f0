package kerberos

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/messages"

	"ringnode/internal/cluster"
	"ringnode/internal/cluster/clustertest"
	"ringnode/internal/expect"
	"ringnode/internal/sasl"
)

func TestLoginFailuresSayWhy(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "dn/localhost", "stale/localhost", "gone/localhost")
	expect.OK(t, kdc.Admin(t.Context(), "cpw", "-randkey", "stale/localhost"))
	expect.OK(t, kdc.Admin(t.Context(), "delprinc", "gone/localhost"))
	whole, err := os.ReadFile(kdc.Keytab("dn/localhost"))
	expect.OK(t, err)
	cut := writeFile(t, filepath.Join(t.TempDir(), "cut"), string(whole[:len(whole)-9]))

	for want, spoil := range map[string]func(*Options){
		"no such file":                         func(o *Options) { o.Keytab += ".missing" },
		cut + " is not a keytab, or is damage": func(o *Options) { o.Keytab = cut },
		"only for [dn/localhost@":              func(o *Options) { o.Principal.Host = "elsewhere" },
		"permitted_enctypes":                   func(o *Options) { o.Config.permitted = aesTypes[2:] },
		"add one to [realms]":                  func(o *Options) { o.Config.SetRealm(kdc.Realm, nil) },
		"KDC_ERR_PREAUTH_FAILED":               func(o *Options) { *o = optionsOf(t, kdc, "stale/localhost") },
		"KDC_ERR_C_PRINCIPAL_UNKNOWN":          func(o *Options) { *o = optionsOf(t, kdc, "gone/localhost") },
	} {
		opts := optionsOf(t, kdc, "dn/localhost")
		spoil(&opts)
		_, err := LogIn(t.Context(), opts)
		wantError(t, err, want)
		if err != nil && strings.Contains(err.Error(), string(whole[60:70])) {
			t.Errorf("the error quotes the keytab: %q", err)
		}
	}
}

func TestLoginTakesWhatJavaTakes(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "dn/localhost")
	t.Run("a keytab with the wrong key version", func(t *testing.T) {
		opts := optionsOf(t, kdc, "dn/localhost")
		table, err := keytab.Load(opts.Keytab)
		expect.OK(t, err)
		for i := range table.Entries {
			table.Entries[i].KVNO, table.Entries[i].KVNO8 = 77, 77
		}
		data, err := table.Marshal()
		expect.OK(t, err)
		opts.Keytab = writeFile(t, filepath.Join(t.TempDir(), "keytab"), string(data))
		login := logIn(t, opts)
		mustShake(t, login, login, sasl.Privacy)
	})
	t.Run("a first KDC that hangs up, and a second", func(t *testing.T) {
		broken, err := net.Listen("tcp", "127.0.0.1:0")
		expect.OK(t, err)
		defer func() { expect.OK(t, broken.Close()) }()
		go func() {
			for conn, err := broken.Accept(); err == nil; conn, err = broken.Accept() {
				_ = conn.Close()
			}
		}()
		opts := optionsOf(t, kdc, "dn/localhost")
		opts.Config.SetRealm(kdc.Realm, []string{broken.Addr().String(), kdc.Addr})
		logIn(t, opts)
	})
	t.Run("a KDC's answer over UDP", func(t *testing.T) {
		login := logIn(t, optionsOf(t, kdc, "dn/localhost"))
		request := asRequest(t, login)
		reply, err := roundTrip(t.Context(), "udp", kdc.Addr, request)
		if err != nil || !strings.Contains(string(reply), kdc.Realm) {
			t.Errorf("got %q, %v", reply, err)
		}
	})
}

func asRequest(t *testing.T, l *Login) []byte {
	t.Helper()
	request, err := messages.NewASReqForTGT(l.Principal().Realm, l.opts.Config.requestSettings(aesTypes), l.Principal().components())
	expect.OK(t, err)
	data, err := request.Marshal()
	expect.OK(t, err)
	return data
}

func TestLoginEndsWithItsContext(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "dn/localhost")
	expect.OK(t, kdc.Freeze())
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := LogIn(ctx, optionsOf(t, kdc, "dn/localhost")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestTicketsAreRenewedAndOldOnesRefused(t *testing.T) {
	t.Parallel()
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{TicketLife: 4 * time.Second}, "dn/localhost")
	opts := optionsOf(t, kdc, "dn/localhost")
	login := logIn(t, opts)
	granting := func() *ticket {
		login.mu.Lock()
		defer login.mu.Unlock()
		return login.tickets[login.granter()]
	}
	first := granting()
	old, err := login.ticketFor(t.Context(), login.Principal())
	expect.OK(t, err)
	if !first.renewAt.Before(first.end) {
		t.Errorf("renewal is due at %v, and the ticket ends at %v", first.renewAt, first.end)
	}
	expect.Eventually(t, "a renewal that nothing asked for", func() bool { return granting() != first })

	strict := optionsOf(t, kdc, "dn/localhost")
	server := logIn(t, strict)
	server.Close()
	strict.Config.clockSkew = time.Second
	expect.Eventually(t, "the first ticket to be refused", func() bool {
		_, token, err := initiate(login.Principal(), old)
		expect.OK(t, err)
		_, err = server.accept(token, loopback)
		return err != nil && strings.Contains(err.Error(), "TKT_EXPIRED")
	})
	if now, err := login.ticketFor(t.Context(), login.Principal()); err != nil || !now.end.After(old.end) {
		t.Errorf("no newer ticket: %v", err)
	}
}

func TestTicketsOutlastTheKDC(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "dn/localhost", "nn/localhost")
	dn, nn := logIn(t, optionsOf(t, kdc, "dn/localhost")), logIn(t, optionsOf(t, kdc, "nn/localhost"))
	mustShake(t, dn, nn, sasl.Privacy)
	expect.OK(t, kdc.Kill())
	dn.forget(nn.Principal())
	mustShake(t, dn, nn, sasl.Privacy)
	_, _, err := shake(t, nn, dn, allQOPs, allQOPs)
	wantError(t, err, "no KDC of realm")

	expect.OK(t, kdc.Start(t.Context()))
	mustShake(t, nn, dn, sasl.Privacy)
}

func TestKeysChangeUnderALogin(t *testing.T) {
	kdc := clustertest.StartKDC(t, cluster.KDCOptions{}, "ann", "dn/localhost")
	ann, dn := logIn(t, optionsOf(t, kdc, "ann")), logIn(t, optionsOf(t, kdc, "dn/localhost"))
	mustShake(t, ann, dn, sasl.Privacy)

	rotate := func() { expect.OK(t, kdc.Admin(t.Context(), "ktadd", "-k", dn.opts.Keytab, "dn/localhost")) }
	rotate()
	mustShake(t, ann, dn, sasl.Privacy) // With the ticket for the old key, which is still in the keytab.
	_, err := dn.fetch(t.Context(), dn.granter())
	expect.OK(t, err)

	expect.OK(t, os.Remove(dn.opts.Keytab))
	mustShake(t, ann, dn, sasl.Privacy)

	rotate()
	_, _, err = shake(t, ann, dn, allQOPs, allQOPs)
	wantError(t, err, "no permitted key that fits")
	mustShake(t, ann, dn, sasl.Privacy) // The refusal made it fetch another.
}

func TestServerInATrustingRealm(t *testing.T) {
	home := clustertest.StartKDC(t, cluster.KDCOptions{Realm: "HOME.TEST"}, "dn/localhost")
	away := clustertest.StartKDC(t, cluster.KDCOptions{Realm: "AWAY.TEST"}, "nn/localhost")
	for _, kdc := range []*cluster.KDC{home, away} {
		expect.OK(t, kdc.Admin(t.Context(), "addprinc", "-pw", "shared", "krbtgt/AWAY.TEST@HOME.TEST"))
	}
	opts := optionsOf(t, home, "dn/localhost")
	opts.Config.addKDC(away.Realm, away.Addr)
	_, server := mustShake(t, logIn(t, opts), logIn(t, optionsOf(t, away, "nn/localhost")), sasl.Privacy)
	if got := server.Peer.String(); got != "dn/localhost@HOME.TEST" {
		t.Errorf("the client is %s", got)
	}
}
