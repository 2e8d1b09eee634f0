package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The forms that values take. Each function is given trimmed text.

var errRange = errors.New("the number is too large")

// numberError explains a failure of strconv.
func numberError(err error, want string) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, strconv.ErrRange):
		return errRange
	default:
		return errors.New("want " + want)
	}
}

// parseInteger reads a decimal or 0x number of so many bits. A leading 0 is not octal.
func parseInteger(text string, bits int) (int64, error) {
	base := 10
	if lower := strings.ToLower(text); strings.HasPrefix(strings.TrimPrefix(lower, "-"), "0x") {
		text, base = strings.Replace(lower, "0x", "", 1), 16
	}
	n, err := strconv.ParseInt(text, base, bits)
	return n, numberError(err, "a whole number, with no unit")
}

func parseInt(text string) (int64, error)  { return parseInteger(text, 32) }
func parseLong(text string) (int64, error) { return parseInteger(text, 64) }

func parseSize(text string) (int64, error) {
	digits, shift := strings.ToLower(text), 0
	for i, suffix := range []string{"k", "m", "g", "t", "p", "e"} {
		if rest, ok := strings.CutSuffix(digits, suffix); ok {
			digits, shift = rest, 10*(i+1)
			break
		}
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err == nil && n<<shift>>shift != n {
		return 0, errRange
	}
	return n << shift, numberError(err, "a whole number of bytes, or one followed by k, m, g, t, p or e")
}

// forever caps durations. People write the largest number to mean never, and the users
// of a duration must be able to add it to another, or to the time.
const forever = 50 * 365 * 24 * time.Hour

func durationOf(n int64, unit time.Duration) time.Duration {
	limit := int64(forever / unit)
	return time.Duration(min(max(n, -limit), limit)) * unit
}

var timeUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

// parseTime reads a number with a unit of time. A bare number is in seconds or milliseconds, as the key has it.
func parseTime(bare time.Duration) func(string) (time.Duration, error) {
	name := map[time.Duration]string{time.Second: "seconds", time.Millisecond: "milliseconds"}[bare]
	return func(text string) (time.Duration, error) {
		text = strings.ToLower(text)
		digits := strings.TrimRight(text, "nusmhd")
		unit, ok := timeUnits[text[len(digits):]]
		if !ok {
			digits, unit = text, bare
		}
		n, err := strconv.ParseInt(digits, 10, 64)
		return durationOf(n, unit), numberError(err, "a whole number of "+name+", or one followed by ns, us, ms, s, m, h or d")
	}
}

func parseSeconds(text string) (time.Duration, error) { return parseTime(time.Second)(text) }

// parseMillis reads a bare number of milliseconds.
func parseMillis(text string) (time.Duration, error) {
	n, err := parseLong(text)
	if err != nil && !errors.Is(err, errRange) {
		err = errors.New("want a whole number of milliseconds, with no unit")
	}
	return durationOf(n, time.Millisecond), err
}

func parseFloat(text string) (float64, error) {
	f, err := strconv.ParseFloat(strings.TrimRight(text, "fFdD"), 64) // Java's literals end so.
	if math.IsNaN(f) {
		err = strconv.ErrSyntax
	}
	return f, numberError(err, "a number such as 0.75")
}

func parseBool(text string) (bool, error) {
	value := strings.EqualFold(text, "true")
	if !value && !strings.EqualFold(text, "false") {
		return false, errors.New("want true or false")
	}
	return value, nil
}

// oneOf reads one of some words, in any case.
func oneOf(words ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if i := slices.IndexFunc(words, func(word string) bool { return strings.EqualFold(word, text) }); i >= 0 {
			return words[i], nil
		}
		return "", errors.New("want one of " + strings.Join(words, ", "))
	}
}

// splitList cuts at commas and line ends, and drops empty and repeated items.
func splitList(text string) []string {
	var items []string
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		if item = trim(item); item != "" && !slices.Contains(items, item) {
			items = append(items, item)
		}
	}
	return items
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// parseAddress reads host:port or a URL, and gives host:port.
func parseAddress(text string) (string, error) {
	if _, rest, ok := strings.Cut(text, "://"); ok {
		text, _, _ = strings.Cut(rest, "/")
	}
	host, port, err := net.SplitHostPort(text[strings.LastIndexByte(text, '@')+1:])
	if err != nil {
		return "", errors.New("want host:port")
	}
	if _, err := netip.ParseAddr(host); err != nil && !hostName.MatchString(host) {
		return "", fmt.Errorf("want host:port, and %q is no host name or IP address", host)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", fmt.Errorf("want host:port, and %q is no port from 0 to 65535", port)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

var (
	octalMode  = regexp.MustCompile(`^[01]?[0-7]{3}$`)
	modeClause = regexp.MustCompile(`^([ugoa]*)[+=-]*([+=-])([rwxt]*)$`)
)

// parseMode reads permissions, octal or symbolic. Symbolic ones start from none, and
// the last clause for a class of users replaces those before it.
func parseMode(text string) (fs.FileMode, error) {
	const sticky = 0o1000
	var bits uint64
	if octalMode.MatchString(text) {
		bits, _ = strconv.ParseUint(text, 8, 16) // The pattern allows nothing that fails.
	} else {
		errForm := errors.New("want permissions such as 700 or u=rwx,g=rx")
		clauses := splitList(text)
		if len(clauses) == 0 {
			return 0, errForm
		}
		for _, clause := range clauses {
			match := modeClause.FindStringSubmatch(clause)
			if match == nil {
				return 0, errForm
			}
			classes := bitsOf(match[1], map[rune]uint64{'u': 0o700, 'g': 0o070, 'o': sticky | 0o007})
			if classes == 0 {
				classes = sticky | 0o777
			}
			if bits &^= classes; match[2] != "-" {
				bits |= classes & bitsOf(match[3], map[rune]uint64{'r': 0o444, 'w': 0o222, 'x': 0o111, 't': sticky})
			}
		}
	}
	if bits&sticky != 0 {
		return fs.FileMode(bits).Perm() | fs.ModeSticky, nil
	}
	return fs.FileMode(bits), nil
}

func bitsOf(letters string, meaning map[rune]uint64) (bits uint64) {
	for _, letter := range letters {
		bits |= meaning[letter]
	}
	return bits
}
