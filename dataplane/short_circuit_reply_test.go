package dataplane

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

func TestALoanReplyFitsItsPrefixAndKeepsItsCause(t *testing.T) {
	const cause = "blk_1_1000.meta: missing"
	for _, letter := range []string{"d", "é", "盘"} {
		for count := range 2 * loanReplySize {
			text := strings.Repeat(letter, count) + cause
			sent := slices.Concat(loanReplyPrefix, loanReply(statusReply(pb.Status_ERROR, errors.New(text))))
			message, size, err := wire.SplitDelimited(sent, maxMessage)
			check(t, err)
			var reply pb.BlockOpResponseProto
			check(t, wire.Decode(message, &reply))
			got := strings.TrimRight(reply.GetMessage(), " ")
			if size != len(sent) || reply.GetStatus() != pb.Status_ERROR || !utf8.ValidString(got) || !strings.HasSuffix(got, cause) {
				t.Fatalf("%q became {%v}, in %d of %d bytes", text, &reply, size, len(sent))
			}
			if len(text) <= 123 && got != text {
				t.Fatalf("%q fits, and became %q", text, got)
			}
		}
	}
}
