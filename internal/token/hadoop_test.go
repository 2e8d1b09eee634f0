package token_test

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

func unhex(t *testing.T, text string) []byte {
	b, err := hex.DecodeString(text)
	expect.OK(t, err)
	return b
}

// startManager runs Hadoop's BlockTokenSecretManager, and gives its keys and a way to ask it things.
func startManager(t *testing.T) (*pb.ExportedBlockKeysProto, func(format string, args ...any) string) {
	cmd, err := hadoop.JVM{Flags: []string{"-Dfile.encoding=UTF-8", "-Dstdout.encoding=UTF-8"}}.Program(t.Context(), os.DirFS("testdata"), "Tokens")
	expect.OK(t, err)
	cmd.Stderr = t.Output()
	in, err := cmd.StdinPipe()
	expect.OK(t, err)
	out, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's end kills it.
	lines := bufio.NewScanner(out)
	answer := func() string {
		if !lines.Scan() {
			t.Fatal("Hadoop has refused, or failed")
		}
		return lines.Text()
	}
	exported := new(pb.ExportedBlockKeysProto)
	expect.OK(t, proto.Unmarshal(unhex(t, answer()), exported))
	return exported, func(format string, args ...any) string {
		fmt.Fprintf(in, format+"\n", args...)
		return answer()
	}
}

func TestTokensAreHadoops(t *testing.T) {
	exported, ask := startManager(t)
	keyring := func(options token.Options) *token.Keyring {
		r := token.NewKeyring(options)
		expect.OK(t, r.Merge(pool, exported, true))
		return r
	}
	for _, protobuf := range []bool{false, true} {
		ours := keyring(token.Options{Protobuf: protobuf, User: "hdfs"})
		for _, id := range []int64{0, 127, 128, -112, -113, 1 << 30, math.MaxInt64, math.MinInt64 + 17} {
			access := token.Access{
				Block: block(id), Mode: token.Write | token.Replace,
				StorageTypes: []hdfs.StorageType{hdfs.Disk, hdfs.SSD, hdfs.Disk}, StorageIDs: []string{"DS-3", "DS-1", "DS-2"},
			}
			wantTaken := func(signed token.Token, want string) {
				t.Helper()
				if got := ask("check %d %x %x", id, signed.Identifier, signed.Password); got != want || (int8(signed.Identifier[0]) > 0) != protobuf {
					t.Errorf("protobuf %t, block %d: Hadoop reads %q in %x, want %q", protobuf, id, got, signed.Identifier, want)
				}
			}
			wantTaken(ours.Sign(&access), "hdfs [WRITE, REPLACE] 3 3 ")

			for _, c := range []struct{ user, secret, wantUser, javaUser, wantSecret string }{
				{"zoë", "-", "zoë", "zoë", ""},
				{"-", "auth-int", fmt.Sprint(pool, ":", id), "null", "auth-int"},
			} {
				identifier, password, _ := strings.Cut(ask("sign %t %d %s %s", protobuf, id, c.user, c.secret), " ")
				theirs := token.Token{Identifier: unhex(t, identifier), Password: unhex(t, password)}
				expect.OK(t, ours.Check(theirs, &access))
				completed, user, err := ours.Complete(theirs.Identifier)
				if expect.OK(t, err); hex.EncodeToString(completed.Password) != password || user != c.wantUser || string(theirs.HandshakeSecret()) != c.wantSecret {
					t.Errorf("%x: the user is %q and the secret %q, or the password differs", theirs.Identifier, user, theirs.HandshakeSecret())
				}
				elsewhere := access
				elsewhere.StorageTypes = []hdfs.StorageType{hdfs.Archive}
				wantInvalid(t, ours.Check(theirs, &elsewhere), "other storage types")
				elsewhere.StorageTypes, elsewhere.StorageIDs = nil, []string{"DS-4"}
				wantInvalid(t, ours.Check(theirs, &elsewhere), "other storages")

				again, err := ours.WithHandshakeSecret(theirs, "auth-conf")
				expect.OK(t, err)
				wantTaken(again, c.javaUser+" [WRITE, REPLACE] 3 3 auth-conf")
			}
		}
	}

	for _, name := range []string{"HmacMD5", "HmacSHA1", "HmacSHA224", "hmacsha256", "HmacSHA384", "HmacSHA512", "HmacSHA512/256", "HmacSHA3-256"} {
		algorithm, err := token.ParseAlgorithm(name)
		expect.OK(t, err)
		secret, err := keyring(token.Options{Algorithm: algorithm}).EncryptionSecret(pool, int32(exported.GetCurrentKey().GetKeyId()), []byte("nonce"))
		if expect.OK(t, err); hex.EncodeToString(secret) != ask("%s nonce", name) {
			t.Errorf("%s differs from the JDK's", name)
		}
	}
}
