package token

import (
	"google.golang.org/protobuf/encoding/protowire"

	"ringnode/internal/hdfs"
)

// The fields of BlockTokenSecretProto, which is coded by hand so that a read's check allocates nothing.
const (
	expiryField protowire.Number = iota + 1
	keyIDField
	userField
	poolField
	blockIDField
	modesField
	storageTypesField
	storageIDsField
	handshakeSecretField
)

func (id *identifier) parseProtobuf(b []byte) bool {
	for len(b) > 0 {
		field, kind, n := protowire.ConsumeTag(b)
		if n < 0 {
			return false
		}
		b = b[n:]
		switch kind {
		case protowire.VarintType:
			var value uint64
			value, n = protowire.ConsumeVarint(b)
			id.setNumber(field, value)
		case protowire.BytesType:
			var value []byte
			if value, n = protowire.ConsumeBytes(b); !id.setBytes(field, value) {
				return false
			}
		default:
			n = protowire.ConsumeFieldValue(field, kind, b)
		}
		if n < 0 {
			return false
		}
		b = b[n:]
	}
	return true
}

func (id *identifier) setNumber(field protowire.Number, value uint64) {
	switch field {
	case expiryField:
		id.expiry = int64(value)
	case keyIDField:
		id.keyID = int32(value)
	case blockIDField:
		id.blockID = int64(value)
	case modesField:
		if value >= 1 && value <= uint64(len(modeNames)) {
			id.modes |= 1 << (value - 1)
		}
	case storageTypesField:
		id.storageTypes = append(id.storageTypes, hdfs.StorageType(min(value, 0xff)))
	}
}

func (id *identifier) setBytes(field protowire.Number, value []byte) bool {
	switch field {
	case userField:
		id.user = value
	case poolField:
		id.pool = value
	case storageIDsField:
		id.storageIDs = append(id.storageIDs, value)
	case handshakeSecretField:
		id.handshakeSecret = value
	case modesField, storageTypesField: // Packed.
		for len(value) > 0 {
			number, n := protowire.ConsumeVarint(value)
			if n < 0 {
				return false
			}
			id.setNumber(field, number)
			value = value[n:]
		}
	}
	return true
}

func (id *identifier) protobufBytes() (b []byte) {
	number := func(field protowire.Number, value uint64) {
		b = protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), value)
	}
	bytes := func(field protowire.Number, value []byte) {
		if value != nil {
			b = protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), value)
		}
	}
	number(expiryField, uint64(id.expiry))
	number(keyIDField, uint64(uint32(id.keyID)))
	bytes(userField, id.user)
	bytes(poolField, id.pool)
	number(blockIDField, uint64(id.blockID))
	for i := range modeNames {
		if id.modes&(1<<i) != 0 {
			number(modesField, uint64(i+1))
		}
	}
	for _, t := range id.storageTypes {
		number(storageTypesField, uint64(t))
	}
	for _, storage := range id.storageIDs {
		bytes(storageIDsField, storage)
	}
	bytes(handshakeSecretField, id.handshakeSecret)
	return b
}
