package webhdfs

import (
	"cmp"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"ringnode/internal/client"
)

// The greatest of Java's numbers.
const (
	maxShort = math.MaxInt16
	maxInt   = math.MaxInt32
	maxLong  = math.MaxInt64

	maxPermission = 0o1777
)

// filePath leaves a path as it is spelled, for the NameNode to judge.
func filePath(u *url.URL) (string, error) {
	path, ok := strings.CutPrefix(u.Path, pathPrefix)
	switch {
	case !ok || path != "" && path[0] != '/':
		return "", &exception{http.StatusNotFound, fileNotFoundException, "WebHDFS is at " + pathPrefix + "/PATH"}
	case !utf8.ValidString(path):
		return "", illegalArgument("The path %q is not in UTF-8", path)
	}
	return cmp.Or(path, "/"), nil
}

// params reads a query. It keeps the first mistake, so that a run of reads needs one check.
type params struct {
	values url.Values
	err    error
}

func parseParams(query string) (params, error) {
	values, err := url.ParseQuery(strings.ReplaceAll(query, ";", "&")) // Hadoop takes either.
	if err != nil {
		return params{}, illegalArgument("Invalid query: %v", err)
	}
	return params{values: values}, nil
}

func (p *params) fail(format string, args ...any) {
	if p.err == nil {
		p.err = illegalArgument(format, args...)
	}
}

func (p *params) text(name string) string { return p.values.Get(name) }

// given reports whether a number is stated. Hadoop's clients spell the lack of one "null".
func (p *params) given(name string) bool { return p.values.Has(name) && p.text(name) != "null" }

func (p *params) number(name string, radix int, low, high, otherwise int64) int64 {
	if !p.given(name) {
		return otherwise
	}
	text := p.text(name)
	n, err := strconv.ParseInt(text, radix, 64)
	switch {
	case err != nil:
		p.fail("Failed to parse %q as a radix-%d integer, for %s.", text, radix, name)
	case n < low:
		p.fail("Invalid parameter range: %s = %s < %s", name, text, strconv.FormatInt(low, radix))
	case n > high:
		p.fail("Invalid parameter range: %s = %s > %s", name, text, strconv.FormatInt(high, radix))
	}
	return n
}

func (p *params) flag(name string, otherwise bool) bool {
	if !p.values.Has(name) {
		return otherwise
	}
	text := strings.ToLower(p.text(name))
	if text != "true" && text != "false" {
		p.fail("Failed to parse %q to Boolean, for %s.", p.text(name), name)
	}
	return text == "true"
}

// permission is nil if it is not given.
func (p *params) permission(name string) *uint32 {
	if !p.given(name) {
		return nil
	}
	return new(uint32(p.number(name, 8, 0, maxPermission, 0)))
}

var createFlags = map[string]client.CreateFlags{
	"CREATE": client.Create, "OVERWRITE": client.Overwrite, "APPEND": client.Append, "SYNC_BLOCK": client.SyncBlock,
	"LAZY_PERSIST": client.LazyPersist, "NEW_BLOCK": client.NewBlock, "SHOULD_REPLICATE": client.ShouldReplicate,
	"NO_LOCAL_WRITE": client.NoLocalWrite, "IGNORE_CLIENT_LOCALITY": client.IgnoreClientLocality,
	"NO_LOCAL_RACK": 0, // No message has a field for it.
}

func (p *params) createFlags() (flags client.CreateFlags) {
	list := p.text("createflag")
	if unescaped, err := url.PathUnescape(list); err == nil { // A NameNode's redirect escapes the commas twice.
		list = unescaped
	}
	for name := range strings.SplitSeq(cmp.Or(list, "CREATE"), ",") {
		flag, known := createFlags[strings.ToUpper(strings.TrimSpace(name))]
		if !known {
			p.fail("There is no createflag %q", name)
		}
		flags |= flag
	}
	if p.flag("overwrite", false) {
		flags |= client.Overwrite
	}
	if flags == 0 {
		p.fail("createflag %q says neither CREATE nor OVERWRITE", list)
	}
	return flags
}
