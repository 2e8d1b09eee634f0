package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/etypeID"
)

const kdcPort = "88"

// Config is what a service needs of krb5.conf.
type Config struct {
	DefaultRealm string

	kdcs         map[string][]string // host:port, by realm.
	domainRealms map[string]string
	lookUpKDCs   bool // In DNS, for a realm that lists none.
	tcpOnly      bool

	clockSkew, ticketLifetime time.Duration

	permitted, forLogin, forServices []int32 // Encryption types, best first.
}

// LoadConfig reads krb5.conf from those of the files that exist. Of two values the first counts.
func LoadConfig(files ...string) (*Config, error) {
	var p profile
	found := false
	for _, file := range files {
		if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err := p.read(file, 0); err != nil {
			return nil, err
		}
		found = true
	}
	if !found {
		return nil, fmt.Errorf("%s: %w", strings.Join(files, ", "), fs.ErrNotExist)
	}

	var errs []error
	c := &Config{
		DefaultRealm:   libDefault(p, &errs, "default_realm", "", firstWord),
		lookUpKDCs:     libDefault(p, &errs, "dns_lookup_kdc", libDefault(p, &errs, "dns_fallback", true, parseBool), parseBool),
		tcpOnly:        libDefault(p, &errs, "udp_preference_limit", 1465, strconv.Atoi) <= 1,
		clockSkew:      libDefault(p, &errs, "clockskew", 5*time.Minute, parseDuration),
		ticketLifetime: libDefault(p, &errs, "ticket_lifetime", 24*time.Hour, parseDuration),
		permitted:      libDefault(p, &errs, "permitted_enctypes", aesTypes, parseEncryptionTypes),
		kdcs:           map[string][]string{},
		domainRealms:   map[string]string{},
	}
	c.forLogin = libDefault(p, &errs, "default_tkt_enctypes", c.permitted, parseEncryptionTypes)
	c.forServices = libDefault(p, &errs, "default_tgs_enctypes", c.permitted, parseEncryptionTypes)
	for _, r := range p.under("realms") {
		if len(r.path) == 3 && r.path[2] == "kdc" {
			for _, address := range strings.Fields(uncommented(r.value)) {
				c.addKDC(r.path[1], address)
			}
		}
	}
	for _, r := range p.under("domain_realm") {
		domain := strings.ToLower(r.path[1])
		c.domainRealms[domain] = cmp.Or(c.domainRealms[domain], uncommented(r.value))
	}
	return c, errors.Join(errs...)
}

// SetRealm makes a realm the default, with these KDCs.
func (c *Config) SetRealm(realm string, kdcs []string) {
	c.DefaultRealm, c.kdcs[realm] = realm, nil
	for _, address := range kdcs {
		c.addKDC(realm, address)
	}
}

func (c *Config) addKDC(realm, address string) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), kdcPort)
	}
	c.kdcs[realm] = append(c.kdcs[realm], address)
}

// Qualify gives a principal that has no realm the default one.
func (c *Config) Qualify(p Principal) Principal {
	p.Realm = cmp.Or(p.Realm, c.DefaultRealm)
	return p
}

// realmOf finds a host in [domain_realm], by its name or by the longest domain that it is in.
func (c *Config) realmOf(host string) string {
	for name := strings.ToLower(host); name != ""; {
		if realm := c.domainRealms[name]; realm != "" {
			return realm
		}
		_, name, _ = strings.Cut(name, ".")
		if realm := c.domainRealms["."+name]; realm != "" {
			return realm
		}
	}
	return c.DefaultRealm
}

func libDefault[T any](p profile, errs *[]error, tag string, fallback T, parse func(string) (T, error)) T {
	relations := p.under("libdefaults", tag)
	if len(relations) == 0 {
		return fallback
	}
	value, err := parse(uncommented(relations[0].value))
	if err != nil {
		*errs = append(*errs, fmt.Errorf("%v: %w", relations[0], err))
	}
	return value
}

func uncommented(value string) string {
	value, _, _ = strings.Cut(value, "#")
	return strings.TrimSpace(value)
}

func firstWord(text string) (string, error) {
	word, _, _ := strings.Cut(text, " ")
	return word, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "on", "1":
		return true, nil
	case "false", "nil", "no", "n", "off", "0":
		return false, nil
	}
	return false, errors.New("want true or false")
}

var durationForms = []*regexp.Regexp{ // Each yields days, hours, minutes and seconds.
	regexp.MustCompile(`^(?:(\d{1,5})d)? *(?:(\d{1,6})h)? *(?:(\d{1,8})m)? *(?:(\d{1,9})s?)?$`),
	regexp.MustCompile(`^(?:(\d{1,5})-)?(\d{1,6}):(\d\d?)(?::(\d\d?))?$`),
}

func parseDuration(text string) (total time.Duration, _ error) {
	for _, form := range durationForms {
		if parts := form.FindStringSubmatch(text); parts != nil {
			for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
				n, _ := strconv.Atoi(parts[i+1]) // 0 for a part left out.
				total += time.Duration(n) * unit
			}
			break
		}
	}
	if total <= 0 {
		return 0, errors.New("want a time above 0, such as 300, 10h or 1d 12h")
	}
	return total, nil
}

// aesTypes are the encryption types on by default, and the only ones for session keys: the
// older types have per-message tokens of their own, and RFC 8429 retires them.
var aesTypes = []int32{
	etypeID.AES256_CTS_HMAC_SHA1_96, etypeID.AES128_CTS_HMAC_SHA1_96,
	etypeID.AES256_CTS_HMAC_SHA384_192, etypeID.AES128_CTS_HMAC_SHA256_128,
}

// typeAliases are the names that gokrb5 lacks, or has for another type than MIT and Java.
var typeAliases = map[string][]int32{
	"default": aesTypes, "aes": aesTypes, "rc4": {etypeID.RC4_HMAC},
	"des3": {etypeID.DES3_CBC_SHA1_KD}, "des3-cbc-sha1": {etypeID.DES3_CBC_SHA1_KD}, "des3-hmac-sha1": {etypeID.DES3_CBC_SHA1_KD},
}

// parseEncryptionTypes passes over the types that gokrb5 has no cipher for.
func parseEncryptionTypes(text string) (ids []int32, _ error) {
	for word := range strings.FieldsSeq(strings.ReplaceAll(strings.ToLower(text), ",", " ")) {
		name := strings.TrimLeft(word, "+-")
		named := typeAliases[name]
		if id := etypeID.EtypeSupported(name); named == nil && id != 0 {
			named = []int32{id}
		}
		if word[0] == '-' {
			ids = without(ids, named)
		} else {
			ids = append(ids, without(named, ids)...)
		}
	}
	if len(common(ids, aesTypes)) == 0 {
		return nil, errors.New("ringnode needs an AES type among them, such as aes256-cts")
	}
	return ids, nil
}

func without(ids, others []int32) []int32 {
	return slices.DeleteFunc(slices.Clone(ids), func(id int32) bool { return slices.Contains(others, id) })
}

func common(ids, others []int32) []int32 { return without(ids, without(ids, others)) }
