// Package sasl is DIGEST-MD5 (RFC 2831) as Hadoop speaks it, with no I/O:
//
//	server  Challenge           Verify
//	client             Respond          Finish
//
// Each side ends with a [Session], which wraps and unwraps the messages that follow.
// No error holds anything that the peer sent, since a user name here is a token.
package sasl

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// QOP is a quality of protection. A greater one protects more.
type QOP uint8

// The qualities of protection.
const (
	Authentication QOP = iota + 1 // Of the handshake alone.
	Integrity                     // Each message is signed.
	Privacy                       // Each message is signed and encrypted.
)

var (
	qopTokens = []string{Authentication: "auth", Integrity: "auth-int", Privacy: "auth-conf"}
	qopNames  = []string{Authentication: "authentication", Integrity: "integrity", Privacy: "privacy"}
)

// String gives the name on the wire.
func (q QOP) String() string { return qopTokens[q] }

// ParseQOP reads a quality by its name in Hadoop's configuration, in any case.
func ParseQOP(name string) (QOP, error) {
	if i := slices.Index(qopNames, strings.ToLower(name)); i > 0 {
		return QOP(i), nil
	}
	return 0, errors.New("want one of " + strings.Join(qopNames[1:], ", "))
}

// ParseQOPs reads a list of names on the wire, such as "auth-conf,auth".
func ParseQOPs(list string) (qops []QOP, _ error) {
	for _, token := range splitList(list) {
		if i := slices.Index(qopTokens, token); i > 0 {
			qops = append(qops, QOP(i))
			continue
		}
		return nil, errQOPList
	}
	if len(qops) == 0 {
		return nil, errQOPList
	}
	return qops, nil
}

var errQOPList = errors.New("want a list of auth, auth-int and auth-conf")

// FormatQOPs is the reverse of [ParseQOPs].
func FormatQOPs(qops []QOP) string { return joinList(qops) }

func joinList[T any](items []T) string {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = fmt.Sprint(item)
	}
	return strings.Join(names, ",")
}

func splitList(list string) []string {
	return strings.FieldsFunc(strings.ToLower(list), func(r rune) bool { return strings.ContainsRune(separators, r) })
}
