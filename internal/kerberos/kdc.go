package kerberos

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/errorcode"
	"github.com/jcmturner/gokrb5/v8/messages"
)

const (
	// kdcTimeout is for one try at one KDC. Then the next is asked.
	kdcTimeout = 5 * time.Second
	// maxKDCReply is far above a ticket with Active Directory's longest list of groups.
	maxKDCReply = 1 << 20
	maxDatagram = 64 << 10
)

// ask sends a request to a realm's KDCs in turn, over TCP and then over UDP, until one
// answers. A refusal is a [messages.KRBError].
func (c *Config) ask(ctx context.Context, realm string, request []byte) ([]byte, error) {
	networks := []string{"tcp", "udp"}
	if c.tcpOnly {
		networks = networks[:1]
	}
	var failures []string
	for _, network := range networks {
		for _, address := range c.kdcsOf(ctx, realm, network) {
			reply, err := roundTrip(ctx, network, address, request)
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			var refusal messages.KRBError
			switch {
			case err != nil:
				failures = append(failures, err.Error())
			case guarded(func() error { return refusal.Unmarshal(reply) }) != nil:
				return reply, nil
			case refusal.ErrorCode == errorcode.KDC_ERR_SVC_UNAVAILABLE:
				failures = append(failures, refusal.Error())
			default:
				return nil, refusal
			}
		}
	}
	if failures == nil {
		return nil, fmt.Errorf("no KDC is known for realm %s: add one to [realms] in krb5.conf", realm)
	}
	return nil, fmt.Errorf("no KDC of realm %s answers: %s", realm, strings.Join(failures, "; "))
}

func (c *Config) kdcsOf(ctx context.Context, realm, network string) (addresses []string) {
	if listed := c.kdcs[realm]; len(listed) > 0 || !c.lookUpKDCs {
		return listed
	}
	_, records, _ := net.DefaultResolver.LookupSRV(ctx, "kerberos", network, realm+".") // None is the error.
	for _, record := range records {
		addresses = append(addresses, net.JoinHostPort(record.Target, strconv.Itoa(int(record.Port))))
	}
	return addresses
}

func roundTrip(ctx context.Context, network, address string, request []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, kdcTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()

	if network == "udp" {
		if _, err := conn.Write(request); err != nil {
			return nil, err
		}
		reply := make([]byte, maxDatagram)
		n, err := conn.Read(reply)
		return reply[:n], err
	}
	if _, err := conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(request))), request...)); err != nil {
		return nil, err
	}
	var length uint32
	if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
		return nil, fmt.Errorf("read from %s: %w", address, err)
	}
	if length > maxKDCReply {
		return nil, errors.New(address + " does not answer as a KDC does")
	}
	reply := make([]byte, length)
	_, err = io.ReadFull(conn, reply)
	return reply, err
}
