package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/types"

	"ringnode/internal/smallfile"
)

// keys are one principal's long-term keys, newest first.
type keys []types.EncryptionKey

func readKeytab(path string) (*keytab.Keytab, error) {
	data, err := smallfile.Read(path)
	if err != nil {
		return nil, err
	}
	table := keytab.New()
	if guarded(func() error { return table.Unmarshal(data) }) != nil { // That error quotes the file, keys and all.
		return nil, fmt.Errorf("%s is not a keytab, or is damaged", path)
	}
	return table, nil
}

// readKeys finds a principal's keys of the permitted types in a keytab.
func readKeys(path string, owner Principal, permitted []int32) (keys, error) {
	table, err := readKeytab(path)
	if err != nil {
		return nil, err
	}
	entries := table.Entries
	order := make([]int, len(entries))
	for i := range order {
		order[i] = len(entries) - 1 - i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(entries[b].KVNO, entries[a].KVNO) })

	var found keys
	var holders []string
	for _, i := range order {
		entry := entries[i]
		holder := entry.Principal.String()
		if !slices.Contains(holders, holder) {
			holders = append(holders, holder)
		}
		if holder == owner.String() && slices.Contains(permitted, entry.Key.KeyType) {
			found = append(found, entry.Key)
		}
	}
	switch {
	case len(found) > 0:
		return found, nil
	case slices.Contains(holders, owner.String()):
		return nil, fmt.Errorf("keytab %s has no key of a type in krb5.conf's permitted_enctypes (by default, AES) for %v", path, owner)
	default:
		return nil, fmt.Errorf("keytab %s has no key for %v, only for %v", path, owner, holders)
	}
}

func (k keys) types() (ids []int32) {
	for _, key := range k {
		ids = append(ids, key.KeyType)
	}
	return ids
}

func (k keys) ofType(id int32) keys {
	return slices.DeleteFunc(slices.Clone(k), func(key types.EncryptionKey) bool { return key.KeyType != id })
}

// open tries each key of the right type. Version numbers are no guide: tools that make
// keytabs for Active Directory often write 0 or 1, whatever the KDC has.
func (k keys) open(sealed types.EncryptedData, usage uint32) ([]byte, error) {
	for _, key := range k.ofType(sealed.EType) {
		if plain, err := decrypt(sealed.Cipher, key, usage); err == nil {
			return plain, nil
		}
	}
	return nil, fmt.Errorf("the keytab has no permitted key that fits (encryption type %d, key version %d)", sealed.EType, sealed.KVNO)
}

func decrypt(sealed []byte, key types.EncryptionKey, usage uint32) (plain []byte, err error) {
	err = guarded(func() error {
		plain, err = crypto.DecryptMessage(sealed, key, usage)
		return err
	})
	return plain, err
}

var errMalformed = errors.New("malformed Kerberos message")

// guarded runs gokrb5 on outside input. It indexes without checking lengths, so a short
// ciphertext or an empty name makes it panic.
func guarded(parse func() error) (err error) {
	defer func() {
		if recover() != nil {
			err = errMalformed
		}
	}()
	return parse()
}
