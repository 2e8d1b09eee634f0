package layout

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// properties is the content of a VERSION file, which is in the format of java.util.Properties.
type properties map[string]string

const blanks = " \t\f"

func parseProperties(content []byte) properties {
	props := properties{}
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content)), "\n")
	for i := 0; i < len(lines); i++ {
		line := strings.TrimLeft(lines[i], blanks)
		if line == "" || line[0] == '#' || line[0] == '!' {
			continue
		}
		for (len(line)-len(strings.TrimRight(line, `\`)))%2 == 1 && i+1 < len(lines) {
			i++
			line = line[:len(line)-1] + strings.TrimLeft(lines[i], blanks)
		}
		key, rest := unescape(line, "=:"+blanks)
		if rest = strings.TrimLeft(rest, blanks); rest != "" && (rest[0] == '=' || rest[0] == ':') {
			rest = strings.TrimLeft(rest[1:], blanks)
		}
		props[key], _ = unescape(rest, "")
	}
	return props
}

// unescape decodes Latin-1 text up to the first unescaped byte that is in stops.
func unescape(text, stops string) (decoded, rest string) {
	var units []uint16
	for ; text != "" && strings.IndexByte(stops, text[0]) < 0; text = text[1:] {
		unit := uint16(text[0])
		if unit == '\\' && len(text) > 1 {
			text = text[1:]
			unit = uint16(text[0])
			if i := strings.IndexByte("tnrf", text[0]); i >= 0 {
				unit = uint16("\t\n\r\f"[i])
			} else if unit == 'u' && len(text) > 4 {
				if code, err := strconv.ParseUint(text[1:5], 16, 16); err == nil {
					unit, text = uint16(code), text[4:]
				}
			}
		}
		units = append(units, unit)
	}
	return string(utf16.Decode(units)), text
}

func (p properties) encode(comment string) []byte {
	out := []byte("#" + comment + "\n")
	for _, key := range slices.Sorted(maps.Keys(p)) {
		out = append(out, key+"="...)
		for _, unit := range utf16.Encode([]rune(p[key])) {
			switch {
			case unit < ' ' || unit > '~':
				out = fmt.Appendf(out, `\u%04X`, unit)
			case strings.ContainsRune(`\=:#! `, rune(unit)):
				out = append(out, '\\', byte(unit))
			default:
				out = append(out, byte(unit))
			}
		}
		out = append(out, '\n')
	}
	return out
}
