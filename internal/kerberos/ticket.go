package kerberos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	krbconfig "github.com/jcmturner/gokrb5/v8/config"
	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/iana/errorcode"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/iana/patype"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"
)

// ticket is a ticket with its session key.
type ticket struct {
	sealed messages.Ticket
	key    types.EncryptionKey
	// On our clock, which may differ from the KDC's by the skew allowed.
	renewAt, end time.Time
}

// requestSettings is the form in which gokrb5 takes what goes into a request.
func (c *Config) requestSettings(encryptionTypes []int32) *krbconfig.Config {
	return &krbconfig.Config{LibDefaults: krbconfig.LibDefaults{
		KDCDefaultOptions:    types.NewKrbFlags(),
		NoAddresses:          true,
		TicketLifetime:       c.ticketLifetime,
		DefaultTktEnctypeIDs: encryptionTypes,
		DefaultTGSEnctypeIDs: encryptionTypes,
	}}
}

// logIn gets a ticket-granting ticket: the AS exchange of RFC 4120.
func (c *Config) logIn(ctx context.Context, self Principal, own keys) (*ticket, error) {
	usable := common(c.forLogin, own.types())
	if len(usable) == 0 {
		return nil, errors.New("the keytab has no key of a type in krb5.conf's default_tkt_enctypes")
	}
	// The reply is sealed with the first type that the KDC has for us. The others may serve for the session key.
	wanted := append(slices.Clone(usable), without(c.forLogin, usable)...)
	request, err := messages.NewASReqForTGT(self.Realm, c.requestSettings(wanted), self.components())
	if err != nil {
		return nil, err
	}
	data, err := c.send(ctx, self.Realm, &request)
	if refusal, ok := refusedWith(err, errorcode.KDC_ERR_PREAUTH_REQUIRED); ok {
		// While a key is being changed, the keytab may be ahead of the KDC.
		for _, key := range own.ofType(preauthenticationType(refusal, usable)) {
			if request.PAData, err = proofOfKey(key); err != nil {
				return nil, err
			}
			data, err = c.send(ctx, self.Realm, &request)
			if _, wrongKey := refusedWith(err, errorcode.KDC_ERR_PREAUTH_FAILED); !wrongKey {
				break
			}
		}
	}
	if err != nil {
		return nil, err
	}
	var reply messages.ASRep
	if err := guarded(func() error { return reply.Unmarshal(data) }); err != nil {
		return nil, err
	}
	plain, err := own.open(reply.EncPart, keyusage.AS_REP_ENCPART)
	if err != nil {
		return nil, err
	}
	return newTicket(&request.ReqBody, reply.Ticket, plain)
}

// preauthenticationType is the first of the types that the KDC suggests for which we have a key.
func preauthenticationType(refusal messages.KRBError, usable []int32) int32 {
	var suggested []int32
	_ = guarded(func() error { // Without suggestions we take our own favourite.
		var hints types.PADataSequence
		err := hints.Unmarshal(refusal.EData)
		for _, hint := range hints {
			entries, _ := hint.GetETypeInfo2() // Fails for hints of other kinds.
			for _, entry := range entries {
				suggested = append(suggested, entry.EType)
			}
		}
		return err
	})
	return append(common(suggested, usable), usable...)[0]
}

func proofOfKey(key types.EncryptionKey) (types.PADataSequence, error) {
	now, err := types.GetPAEncTSEncAsnMarshalled()
	if err != nil {
		return nil, err
	}
	sealed, err := crypto.GetEncryptedData(now, key, keyusage.AS_REQ_PA_ENC_TIMESTAMP, 0)
	if err != nil {
		return nil, err
	}
	value, err := sealed.Marshal()
	return types.PADataSequence{{PADataType: patype.PA_ENC_TIMESTAMP, PADataValue: value}}, err
}

// trade gets a service's ticket with one for the KDC of its realm: the TGS exchange.
func (c *Config) trade(ctx context.Context, self Principal, granting *ticket, service Principal) (*ticket, error) {
	settings := c.requestSettings(common(c.forServices, aesTypes))
	request, err := messages.NewTGSReq(self.components(), service.Realm, settings, granting.sealed, granting.key, service.components(), false)
	if err != nil {
		return nil, err
	}
	data, err := c.send(ctx, service.Realm, &request)
	if err != nil {
		return nil, err
	}
	var reply messages.TGSRep
	if err := guarded(func() error { return reply.Unmarshal(data) }); err != nil {
		return nil, err
	}
	plain, err := decrypt(reply.EncPart.Cipher, granting.key, keyusage.TGS_REP_ENCPART_SESSION_KEY)
	if err != nil {
		return nil, err
	}
	return newTicket(&request.ReqBody, reply.Ticket, plain)
}

func (c *Config) send(ctx context.Context, realm string, request interface{ Marshal() ([]byte, error) }) ([]byte, error) {
	data, err := request.Marshal()
	if err != nil {
		return nil, err
	}
	return c.ask(ctx, realm, data)
}

func refusedWith(err error, code int32) (messages.KRBError, bool) {
	refusal, ok := errors.AsType[messages.KRBError](err)
	return refusal, ok && refusal.ErrorCode == code
}

// newTicket checks the decrypted part of a KDC's reply against the request.
func newTicket(request *messages.KDCReqBody, sealed messages.Ticket, plain []byte) (*ticket, error) {
	var part messages.EncKDCRepPart
	if err := guarded(func() error { return part.Unmarshal(plain) }); err != nil {
		return nil, err
	}
	if part.Nonce != request.Nonce || len(sealed.SName.NameString) == 0 {
		return nil, errors.New("the KDC's reply is not to this request")
	}
	if !part.SName.Equal(request.SName) || part.SRealm != request.Realm {
		return nil, fmt.Errorf("the KDC gave a ticket for %s@%s instead", part.SName.PrincipalNameString(), part.SRealm)
	}
	now, start := time.Now(), part.StartTime
	if start.IsZero() {
		start = part.AuthTime
	}
	life := part.EndTime.Sub(start)
	if part.StartTime.IsZero() { // Then a service ticket's start is that of the login, long ago.
		life = min(life, part.EndTime.Sub(now))
	}
	return &ticket{sealed: sealed, key: part.Key, renewAt: now.Add(life / 4 * 3), end: now.Add(life)}, nil
}
