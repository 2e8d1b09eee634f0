// Package tokentest makes block keys for tests.
package tokentest

import (
	"fmt"
	"testing"
	"time"

	"ringnode/internal/token"
	"ringnode/internal/wire/pb"
)

// Lifetime is that of a token. A key lasts twice as long.
const Lifetime = time.Hour

// Export gives a NameNode's keys, of which the first is current and the last expires last. A key's id decides its secret.
func Export(ids ...int32) *pb.ExportedBlockKeysProto {
	exported := &pb.ExportedBlockKeysProto{
		IsBlockTokenEnabled: new(true), KeyUpdateInterval: new(uint64), TokenLifeTime: new(uint64(Lifetime.Milliseconds())),
	}
	for i, id := range ids {
		expiry := time.Now().Add(2*Lifetime + time.Duration(i)*time.Second)
		exported.AllKeys = append(exported.AllKeys, &pb.BlockKeyProto{
			KeyId: new(uint32(id)), ExpiryDate: new(uint64(expiry.UnixMilli())), KeyBytes: fmt.Append(nil, "secret ", id),
		})
	}
	exported.CurrentKey = exported.AllKeys[0]
	return exported
}

// Keyring gives a keyring that holds the given keys of a pool.
func Keyring(t testing.TB, options token.Options, pool string, ids ...int32) *token.Keyring {
	t.Helper()
	keyring := token.NewKeyring(options)
	if err := keyring.Merge(pool, Export(ids...), true); err != nil {
		t.Fatal(err)
	}
	return keyring
}

// Ago gives a clock that is behind by d.
func Ago(d time.Duration) func() time.Time { return func() time.Time { return time.Now().Add(-d) } }

// Spoiled gives tokens that each fail in one way to allow an access, made with a NameNode's keys.
func Spoiled(t testing.TB, keys *pb.ExportedBlockKeysProto, protobuf bool, access token.Access) map[string]token.Token {
	t.Helper()
	sign := func(keys *pb.ExportedBlockKeysProto, now func() time.Time, a token.Access) token.Token {
		keyring := token.NewKeyring(token.Options{Protobuf: protobuf, Now: now})
		if err := keyring.Merge(a.Block.Pool, keys, true); err != nil {
			t.Fatal(err)
		}
		return keyring.Sign(&a)
	}
	otherBlock, otherPool, otherModes := access, access, access
	otherBlock.Block.ID++
	otherPool.Block.Pool = OtherPool
	otherModes.Mode ^= token.Read | token.Write | token.Copy | token.Replace
	good, lifetime := sign(keys, nil, access), time.Duration(keys.GetTokenLifeTime())*time.Millisecond
	return map[string]token.Token{
		"missing":              {},
		"expired":              sign(keys, Ago(lifetime+time.Second), access),
		"forged":               {Identifier: good.Identifier, Password: sign(keys, nil, otherBlock).Password},
		"without a password":   {Identifier: good.Identifier},
		"cut short":            {Identifier: good.Identifier[:3], Password: good.Password},
		"under an unknown key": sign(Export(-1), nil, access),
		"for another block":    sign(keys, nil, otherBlock),
		"for another pool":     sign(keys, nil, otherPool),
		"for the other modes":  sign(keys, nil, otherModes),
	}
}

// OtherPool is the block pool of the one token from [Spoiled] that is for another.
const OtherPool = "BP-other"
