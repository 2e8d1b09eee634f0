package kerberos

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/jcmturner/gofork/encoding/asn1"
	"github.com/jcmturner/gokrb5/v8/asn1tools"
	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/gssapi"
	"github.com/jcmturner/gokrb5/v8/iana"
	"github.com/jcmturner/gokrb5/v8/iana/asnAppTag"
	"github.com/jcmturner/gokrb5/v8/iana/chksumtype"
	"github.com/jcmturner/gokrb5/v8/iana/flags"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/iana/msgtype"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"
)

// The two tokens that establish a context (RFC 4121, section 4.1) are each
// [APPLICATION 0] { Kerberos 5's object id | u16 kind | a Kerberos message }.
const (
	mechanismOID = "\x06\x09\x2a\x86\x48\x86\xf7\x12\x01\x02\x02"
	kindRequest  = "\x01\x00"
	kindReply    = "\x02\x00"

	// The authenticator's "checksum" is u32 16 | 16 bytes of channel bindings | u32 flags, little-endian.
	bindingsLen   = 16
	flagsOffset   = 4 + bindingsLen
	contextWishes = gssapi.ContextFlagMutual | gssapi.ContextFlagReplay | gssapi.ContextFlagSequence |
		gssapi.ContextFlagConf | gssapi.ContextFlagInteg
)

func frameToken(kind string, message []byte) []byte {
	body := append([]byte(mechanismOID+kind), message...)
	return slices.Concat([]byte{0x60}, asn1tools.MarshalLengthBytes(len(body)), body)
}

func parseToken(token []byte, kind string, message interface{ Unmarshal([]byte) error }) error {
	return guarded(func() error {
		var outer asn1.RawValue
		if _, err := asn1.Unmarshal(token, &outer); err != nil || token[0] != 0x60 {
			return errMalformed
		}
		body, ok := bytes.CutPrefix(outer.Bytes, []byte(mechanismOID+kind))
		if !ok {
			return errMalformed
		}
		return message.Unmarshal(body)
	})
}

// initiation is a context of which the client's half has been sent.
type initiation struct {
	ticket        *ticket
	authenticator types.Authenticator
}

// initiate makes the client's token, which asks the server to prove itself in turn.
func initiate(self Principal, t *ticket) (*initiation, []byte, error) {
	authenticator, err := types.NewAuthenticator(self.Realm, self.components())
	if err != nil {
		return nil, nil, err
	}
	// A key for this connection alone, so that no message can be moved to another.
	if err := authenticator.GenerateSeqNumberAndSubKey(t.key.KeyType, len(t.key.KeyValue)); err != nil {
		return nil, nil, err
	}
	checksum := make([]byte, flagsOffset)
	checksum[0] = bindingsLen
	authenticator.Cksum = types.Checksum{CksumType: chksumtype.GSSAPI, Checksum: binary.LittleEndian.AppendUint32(checksum, contextWishes)}
	request, err := messages.NewAPReq(t.sealed, t.key, authenticator)
	if err != nil {
		return nil, nil, err
	}
	types.SetFlag(&request.APOptions, flags.APOptionMutualRequired)
	data, err := request.Marshal()
	return &initiation{t, authenticator}, frameToken(kindRequest, data), err
}

// finish checks the server's proof that it could read the ticket.
func (i *initiation) finish(token []byte) (*session, error) {
	var reply messages.APRep
	if err := parseToken(token, kindReply, &reply); err != nil {
		return nil, err
	}
	var part messages.EncAPRepPart
	if err := openInto(&part, reply.EncPart, i.ticket.key, keyusage.AP_REP_ENCPART); err != nil {
		return nil, err
	}
	sent := &i.authenticator
	if part.CTime.Unix() != sent.CTime.Unix() || part.Cusec != sent.Cusec {
		return nil, errors.New("the server's proof is for another connection")
	}
	if len(part.Subkey.KeyValue) > 0 {
		return newSession(part.Subkey, false, true, sent.SeqNumber, part.SequenceNumber)
	}
	return newSession(sent.SubKey, false, false, sent.SeqNumber, part.SequenceNumber)
}

// acceptance is a context as the server has it.
type acceptance struct {
	*session
	client Principal
	proof  []byte // The token for the client; nil if it wants none.
}

// accept checks a client's token.
func (l *Login) accept(token []byte, from netip.Addr) (*acceptance, error) {
	var request messages.APReq
	if err := parseToken(token, kindRequest, &request); err != nil {
		return nil, err
	}
	grant, err := l.openTicket(&request.Ticket, from)
	if err != nil {
		return nil, err
	}
	client, err := principalOf(grant.CName, grant.CRealm)
	if err != nil {
		return nil, err
	}
	authenticator, err := l.openAuthenticator(request.EncryptedAuthenticator, grant)
	if err != nil {
		return nil, fmt.Errorf("%v: %w", client, err)
	}

	key, ownSeq := grant.Key, authenticator.SeqNumber
	if len(authenticator.SubKey.KeyValue) > 0 {
		key = authenticator.SubKey
	}
	if !slices.Contains(l.opts.Config.permitted, key.KeyType) {
		return nil, fmt.Errorf("%v: its session key has encryption type %d, which is not permitted", client, key.KeyType)
	}
	a := &acceptance{client: client}
	if binary.LittleEndian.Uint32(authenticator.Cksum.Checksum[flagsOffset:])&gssapi.ContextFlagMutual != 0 {
		ownSeq = randomSequenceNumber()
		if a.proof, err = prove(authenticator, grant.Key, ownSeq); err != nil {
			return nil, err
		}
	}
	a.session, err = newSession(key, true, false, authenticator.SeqNumber, ownSeq)
	return a, err
}

func (l *Login) openTicket(t *messages.Ticket, from netip.Addr) (*messages.EncTicketPart, error) {
	own, err := l.keys()
	if err != nil {
		return nil, err
	}
	plain, err := own.open(t.EncPart, keyusage.KDC_REP_TICKET)
	if err != nil {
		return nil, fmt.Errorf("%v cannot read a ticket for %.100q: %w", l.Principal(), t.SName.PrincipalNameString(), err)
	}
	grant := &t.DecryptedEncPart
	err = guarded(func() error {
		if err := grant.Unmarshal(plain); err != nil {
			return err
		}
		_, err := t.Valid(l.opts.Config.clockSkew)
		return err
	})
	if err == nil && len(grant.CAddr) > 0 && !types.HostAddressesContains(grant.CAddr, types.HostAddressFromNetIP(from.AsSlice())) {
		err = fmt.Errorf("the ticket is not for use from %v", from)
	}
	return grant, err
}

func (l *Login) openAuthenticator(sealed types.EncryptedData, grant *messages.EncTicketPart) (*types.Authenticator, error) {
	a := new(types.Authenticator)
	if err := openInto(a, sealed, grant.Key, keyusage.AP_REQ_AUTHENTICATOR); err != nil {
		return nil, err
	}
	now, skew := time.Now(), l.opts.Config.clockSkew
	switch offset := now.Sub(a.CTime.Add(time.Duration(a.Cusec) * time.Microsecond)).Abs(); {
	case !a.CName.Equal(grant.CName) || a.CRealm != grant.CRealm:
		return nil, errors.New("the ticket is another principal's")
	case a.Cksum.CksumType != chksumtype.GSSAPI || len(a.Cksum.Checksum) < flagsOffset+4:
		return nil, errMalformed
	case offset > skew:
		return nil, fmt.Errorf("its clock is %v off, and clockskew allows %v", offset.Round(time.Second), skew)
	case !l.replays.admit(sealed.Cipher, now, 2*skew):
		return nil, errors.New("the request is a replay")
	}
	return a, nil
}

// prove makes the server's token.
func prove(a *types.Authenticator, key types.EncryptionKey, seq int64) ([]byte, error) {
	part, err := asn1.Marshal(messages.EncAPRepPart{CTime: a.CTime, Cusec: a.Cusec, SequenceNumber: seq})
	if err != nil {
		return nil, err
	}
	sealed, err := crypto.GetEncryptedData(asn1tools.AddASNAppTag(part, asnAppTag.EncAPRepPart), key, keyusage.AP_REP_ENCPART, 0)
	if err != nil {
		return nil, err
	}
	reply, err := asn1.Marshal(messages.APRep{PVNO: iana.PVNO, MsgType: msgtype.KRB_AP_REP, EncPart: sealed})
	return frameToken(kindReply, asn1tools.AddASNAppTag(reply, asnAppTag.APREP)), err
}

// randomSequenceNumber stays far from 2^31, where Java's counter overflows, and is never 0, which is not encoded.
func randomSequenceNumber() int64 {
	var b [4]byte
	_, _ = rand.Read(b[:]) // Never fails.
	return int64(binary.BigEndian.Uint32(b[:])>>2) + 1
}

func openInto(message interface{ Unmarshal([]byte) error }, sealed types.EncryptedData, key types.EncryptionKey, usage uint32) error {
	plain, err := decrypt(sealed.Cipher, key, usage)
	if err != nil {
		return err
	}
	return guarded(func() error { return message.Unmarshal(plain) })
}
