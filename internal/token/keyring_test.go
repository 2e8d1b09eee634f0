package token_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ringnode/internal/expect"
	"ringnode/internal/hdfs"
	"ringnode/internal/token"
	"ringnode/internal/token/tokentest"
	"ringnode/internal/wire/pb"
)

const pool = "BP-1"

func block(id int64) hdfs.ExtendedBlock {
	return hdfs.ExtendedBlock{Pool: pool, Block: hdfs.Block{ID: id}}
}

func wantInvalid(t *testing.T, err error, why string) {
	t.Helper()
	if !errors.Is(err, token.ErrInvalid) || !strings.Contains(err.Error(), why) {
		t.Errorf("got %v, want an invalid token: %s", err, why)
	}
}

func TestEachStorageNeedsAGrantOfItsOwn(t *testing.T) {
	r := tokentest.Keyring(t, token.Options{}, pool, 1)
	access := func(ids ...string) *token.Access {
		return &token.Access{Block: block(1), Mode: token.Write, StorageIDs: ids}
	}
	signed := r.Sign(access("a", "b", "a"))
	for _, ids := range [][]string{nil, {"b"}, {"a", "a"}, {"b", "a", "a"}} {
		expect.OK(t, r.Check(signed, access(ids...)))
	}
	for _, ids := range [][]string{{""}, {"c"}, {"b", "b"}, {"a", "a", "a"}, {"a", "b", "a", "b"}} {
		wantInvalid(t, r.Check(signed, access(ids...)), "other storages")
		expect.OK(t, r.Check(r.Sign(access()), access(ids...)))
	}
}

func TestNoChangeToATokenPasses(t *testing.T) {
	for _, protobuf := range []bool{false, true} {
		r := tokentest.Keyring(t, token.Options{Protobuf: protobuf}, pool, 1, 2)
		access := &token.Access{Block: block(1), Mode: token.Read, StorageTypes: []hdfs.StorageType{hdfs.SSD}, StorageIDs: []string{"a"}}
		signed := r.Sign(access)
		for _, part := range []*[]byte{&signed.Identifier, &signed.Password} {
			whole := *part
			for i := range 8 * len(whole) {
				*part = slices.Clone(whole)
				(*part)[i/8] ^= 1 << (i % 8)
				wantInvalid(t, r.Check(signed, access), "")
				*part = whole[:i/8]
				wantInvalid(t, r.Check(signed, access), "")
			}
			*part = whole
		}
		expect.OK(t, r.Check(signed, access))
	}
}

func TestOlderNameNodesTokensEndAfterTheModes(t *testing.T) {
	r, access := tokentest.Keyring(t, token.Options{}, pool, 1), &token.Access{Block: block(1), Mode: token.Read}
	whole := r.Sign(access).Identifier
	for _, lists := range []int{1, 2} {
		short, _, err := r.Complete(whole[:len(whole)-lists])
		expect.OK(t, err)
		expect.OK(t, r.Check(short, access))
	}
}

func TestKeysExpire(t *testing.T) {
	now := time.Now()
	r := tokentest.Keyring(t, token.Options{Now: func() time.Time { return now }}, pool, 1)
	access := &token.Access{Block: block(1), Mode: token.Read}
	now = now.Add(tokentest.Lifetime * 3 / 2)
	outlivesItsKey := r.Sign(access)
	expect.OK(t, r.Check(outlivesItsKey, access))

	now = now.Add(tokentest.Lifetime * 3 / 4)
	wantInvalid(t, r.Check(outlivesItsKey, access), "key is unknown or has expired")
	expect.OK(t, r.Merge(pool, tokentest.Export(2), false))
	now = time.Now() // The update has dropped it for good, and with it the claim to sign.
	wantInvalid(t, r.Check(outlivesItsKey, access), "key is unknown")
	expect.OK(t, r.Check(r.Sign(access), access))

	signed := r.Sign(access)
	r.Forget(pool)
	wantInvalid(t, r.Check(signed, access), "no keys of that block pool")
}

func TestRefusedKeyHasAStandIn(t *testing.T) {
	r := token.NewKeyring(token.Options{})
	for _, step := range []struct {
		why            string
		keys           []int32
		active         bool
		first, standIn int32
	}{
		{"a peer may be a rotation ahead", []int32{1, 2}, false, 1, 2},
		{"a standby changes nothing", []int32{101, 102}, false, 1, 2},
		{"a rotation", []int32{2, 1, 3}, true, 2, 3},
		{"a peer may not have met the restarted NameNode", []int32{51, 52}, true, 51, 2},
		{"the same keys again", []int32{51, 52}, true, 51, 2},
		{"its first rotation", []int32{52, 51, 53}, true, 52, 53},
	} {
		expect.OK(t, r.Merge(pool, tokentest.Export(step.keys...), step.active))
		first, err := r.NewEncryptionKey(pool, nil)
		expect.OK(t, err)
		second, err := r.NewEncryptionKey(pool, first)
		if expect.OK(t, err); first.KeyID != step.first || second.KeyID != step.standIn {
			t.Errorf("%s: keys %d and %d, want %d and %d", step.why, first.KeyID, second.KeyID, step.first, step.standIn)
		}
	}
}

func TestTokenSignedAnewAllowsNoMoreAndLastsNoLonger(t *testing.T) {
	now := time.Now()
	options := token.Options{Now: func() time.Time { return now }}
	ours, peers := tokentest.Keyring(t, options, pool, 1, 2), tokentest.Keyring(t, options, pool, 2)
	access := token.Access{Block: block(1), Mode: token.Read, StorageIDs: []string{"a"}}
	signed := ours.Sign(&access)
	wantInvalid(t, peers.Check(signed, &access), "key is unknown")

	now = now.Add(tokentest.Lifetime / 2)
	again, err := ours.WithOtherKey(signed)
	expect.OK(t, err)
	expect.OK(t, peers.Check(again, &access))
	wantInvalid(t, peers.Check(again, &token.Access{Block: block(1), Mode: token.Write}), "does not allow")
	wantInvalid(t, peers.Check(again, &token.Access{Block: block(1), Mode: token.Read, StorageIDs: []string{"b"}}), "other storages")
	if _, err := ours.WithKey(signed, 3); !errors.Is(err, token.ErrUnknownKey) {
		t.Errorf("with a key that is not here: %v", err)
	}
	_, err = ours.WithKey(token.Token{Identifier: signed.Identifier}, 2)
	wantInvalid(t, err, "password is wrong")

	now = now.Add(tokentest.Lifetime/2 + time.Second)
	wantInvalid(t, peers.Check(again, &access), "it has expired")
	_, err = ours.WithOtherKey(signed)
	wantInvalid(t, err, "it has expired")
}

func TestNameNodesMustAgree(t *testing.T) {
	off, on, access := new(pb.ExportedBlockKeysProto), tokentest.Export(1), &token.Access{Block: block(1), Mode: token.Read}
	for _, order := range [][2]*pb.ExportedBlockKeysProto{{off, on}, {on, off}} {
		r := token.NewKeyring(token.Options{})
		wantInvalid(t, r.Check(token.Token{}, access), "there is none")
		expect.OK(t, r.Merge(pool, order[0], true))
		if err := r.Merge("BP-2", order[1], true); !errors.Is(err, token.ErrDisagreement) {
			t.Errorf("the second NameNode: %v", err)
		}
		if open := r.Check(token.Token{}, access) == nil; open != (order[0] == off) {
			t.Errorf("open without a token: %t", open)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	r := tokentest.Keyring(t, token.Options{}, pool, 1)
	key, err := r.NewEncryptionKey(pool, nil)
	expect.OK(t, err)
	signed := r.Sign(&token.Access{Block: block(1), Mode: token.Read})
	if got := fmt.Sprintf("%v %+v %#v %x", signed, key, &signed, *key); got != strings.TrimSpace(strings.Repeat("<block token> <data encryption key> ", 2)) {
		t.Errorf("printed %s", got)
	}
}

func FuzzCheck(f *testing.F) {
	access := &token.Access{Block: block(1), Mode: token.Read, StorageTypes: []hdfs.StorageType{hdfs.SSD}, StorageIDs: []string{"a"}}
	for _, protobuf := range []bool{false, true} {
		f.Add(tokentest.Keyring(f, token.Options{Protobuf: protobuf}, pool, 1).Sign(access).Identifier)
	}
	r := tokentest.Keyring(f, token.Options{}, pool, 1)
	f.Fuzz(func(t *testing.T, identifier []byte) {
		wantInvalid(t, r.Check(token.Token{Identifier: identifier, Password: make([]byte, 20)}, access), "")
	})
}

func BenchmarkCheck(b *testing.B) {
	r := tokentest.Keyring(b, token.Options{}, pool, 1)
	access := token.Access{Block: block(1 << 30), Mode: token.Read, StorageTypes: []hdfs.StorageType{hdfs.Disk, hdfs.Disk, hdfs.Disk}}
	access.StorageIDs = slices.Repeat([]string{"DS-00000000-0000-0000-0000-000000000000"}, 3)
	signed := r.Sign(&access)
	access.StorageTypes, access.StorageIDs = nil, nil
	b.ReportAllocs()
	for b.Loop() {
		if err := r.Check(signed, &access); err != nil {
			b.Fatal(err)
		}
	}
}
