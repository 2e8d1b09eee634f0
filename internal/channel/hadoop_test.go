package channel

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
	"ringnode/internal/sasl"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

// javaPeer is Hadoop's SaslDataTransferClient and SaslDataTransferServer.
type javaPeer struct {
	orders   io.Writer
	answers  *bufio.Scanner
	listener *net.TCPListener
	keys     *token.Keyring
}

func startJavaPeer(t *testing.T) *javaPeer {
	jvm := hadoop.JVM{LogLevel: "ERROR", Flags: []string{"-Djava.security.krb5.realm=TEST", "-Djava.security.krb5.kdc=127.0.0.1"}}
	cmd, err := jvm.Program(t.Context(), os.DirFS("testdata"), "Echo")
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	j := &javaPeer{keys: token.NewKeyring(token.Options{})}
	j.orders, err = cmd.StdinPipe()
	expect.OK(t, err)
	out, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	j.listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	expect.OK(t, err)
	t.Cleanup(func() { _, _ = j.listener.Close(), cmd.Wait() }) // The test's end kills it.

	j.answers = bufio.NewScanner(out)
	j.answers.Scan()
	raw, err := hex.DecodeString(j.answers.Text())
	expect.OK(t, err)
	exported := new(pb.ExportedBlockKeysProto)
	expect.OK(t, proto.Unmarshal(raw, exported))
	expect.OK(t, j.keys.Merge(pool, exported, true))
	return j
}

// meet has Java take the side that h does not, and gives what each made of it.
func (j *javaPeer) meet(t *testing.T, h Handshake, conf string) (ours *Transform, theirs string, _ error) {
	side := "server"
	if _, ok := h.(*Server); ok {
		side = "client"
	}
	fmt.Fprintln(j.orders, side, j.listener.Addr().(*net.TCPAddr).Port, conf)
	expect.OK(t, j.listener.SetDeadline(time.Now().Add(time.Minute)))
	socket, err := j.listener.Accept()
	expect.OK(t, err)
	expect.OK(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	conn, err := Open(socket, h)
	for _, size := range []int{6, 300_001} {
		if err == nil {
			ours, err = conn.transform, echo(conn, size)
		}
	}
	expect.OK(t, socket.Close())
	j.answers.Scan()
	return ours, j.answers.Text(), err
}

func echo(conn *Conn, size int) error {
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.Read(sent)
	if _, err := conn.Write(sent); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, got); err != nil || bytes.Equal(got, sent) {
		return err
	}
	return errors.New("other bytes came back")
}

func TestHandshakesAreHadoops(t *testing.T) {
	const (
		encrypt = "dfs.encrypt.data.transfer=true"
		cipher  = " dfs.encrypt.data.transfer.algorithm="
		aes     = " dfs.encrypt.data.transfer.cipher.suites=AES/CTR/NoPadding dfs.encrypt.data.transfer.cipher.key.bitlength="
		sm4     = " dfs.encrypt.data.transfer.cipher.suites=SM4/CTR/NoPadding"
		protect = "dfs.data.transfer.protection="
	)
	j := startJavaPeer(t)
	for _, c := range []struct {
		conf   string
		policy Policy
		want   string
	}{
		{protect + "authentication", protecting(sasl.Authentication), "plain"},
		{protect + "integrity", protecting(sasl.Integrity), "auth-int"},
		{protect + "integrity" + aes + "128", Policy{Protection: protecting(sasl.Integrity).Protection, Suite: AES}, "auth-int"},
		{protect + "privacy", protecting(sasl.Privacy), "auth-conf"},
		{protect + "privacy,authentication", protecting(sasl.Integrity, sasl.Privacy), "auth-conf"},
		{protect + "privacy" + aes + "256", Policy{Protection: protecting(sasl.Privacy).Protection, Suite: AES, KeyBits: 256}, "suite"},
		{encrypt, Policy{Encrypt: true}, "auth-conf"},
		{encrypt + cipher + "rc4", Policy{Encrypt: true, Cipher: sasl.RC4}, "auth-conf"},
		{encrypt + cipher + "rc4-56", Policy{Encrypt: true, Cipher: sasl.RC4With56}, "auth-conf"},
		{encrypt + cipher + "rc4-40", Policy{Encrypt: true, Cipher: sasl.RC4With40}, "auth-conf"},
		{encrypt + aes + "128", Policy{Encrypt: true, Suite: AES, KeyBits: 128}, "suite"},
		{encrypt + cipher + "rc4" + aes + "192", Policy{Encrypt: true, Cipher: sasl.RC4, Suite: AES, KeyBits: 192}, "suite"},
		{encrypt + sm4, Policy{Encrypt: true, Suite: SM4}, "suite"},
		{encrypt + aes + "128", Policy{Encrypt: true}, "auth-conf"},
		{encrypt, Policy{Encrypt: true, Suite: AES}, "auth-conf"},
	} {
		if c.policy.Suite == SM4 && strings.HasPrefix(hadoop.Version(), "3.3.") {
			c.conf, c.want = encrypt, "auth-conf" // It has no SM4, and passes over the offer.
		}
		for _, h := range []Handshake{accept(&c.policy, j.keys), dial(t, &c.policy, j.keys, sign(j.keys))} {
			if ours, theirs, err := j.meet(t, h, c.conf); err != nil || theirs != "echoed" || describe(ours) != c.want {
				t.Errorf("%T with %s: %v and %s, want %s", h, c.conf, err, theirs, c.want)
			}
		}
	}

	private, encrypting := protecting(sasl.Privacy), Policy{Encrypt: true}
	t.Run("handshake secrets", func(t *testing.T) {
		signed, err := j.keys.WithHandshakeSecret(sign(j.keys), "auth-int")
		expect.OK(t, err)
		for conf, h := range map[string]Handshake{
			protect + "integrity secret=auth-int": accept(&private, j.keys),
			protect + "privacy":                   ClientWithToken(signed, pool, []sasl.QOP{sasl.Integrity}, "", NoSuite),
		} {
			if ours, theirs, err := j.meet(t, h, conf); err != nil || theirs != "echoed" || describe(ours) != "auth-int" {
				t.Errorf("%T: %v and %s", h, err, theirs)
			}
		}
	})

	t.Run("refusals", func(t *testing.T) {
		others := tokentest.Keyring(t, token.Options{}, pool, -1)
		badToken, wantBadToken := "InvalidBlockTokenException", token.ErrInvalid
		if strings.HasPrefix(hadoop.Version(), "3.3.") { // It has no word for a bad token.
			badToken, wantBadToken = "IOException", errGaveUp
		}
		for _, c := range []struct {
			h      Handshake
			conf   string
			ours   error
			theirs string
		}{
			{accept(&encrypting, others), encrypt, token.ErrUnknownKey, "InvalidEncryptionKeyException"},
			{accept(&private, others), protect + "privacy", token.ErrInvalid, badToken},
			{accept(&private, j.keys), protect + "integrity", errGaveUp, "SaslException"},
			{accept(&Policy{Encrypt: true, Cipher: sasl.TripleDES}, j.keys), encrypt + cipher + "rc4-40", errGaveUp, "SaslException"},
			{dial(t, &encrypting, others, token.Token{}), encrypt, token.ErrUnknownKey, "SaslException"},
			{dial(t, &private, others, sign(others)), protect + "privacy", wantBadToken, "SaslException"},
			{dial(t, &private, j.keys, sign(j.keys)), protect + "integrity,authentication", sasl.ErrNoCommonProtection, "IOException"},
		} {
			if _, theirs, err := j.meet(t, c.h, c.conf); !errors.Is(err, c.ours) || theirs != c.theirs {
				t.Errorf("%T with %s: %v and %s, want %v and %s", c.h, c.conf, err, theirs, c.ours, c.theirs)
			}
		}
	})
}
