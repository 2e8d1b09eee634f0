package erasure

import (
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"

	"ringnode/internal/expect"
	"ringnode/internal/hadoop"
)

// everyPolicy lists every shape that a NameNode accepts, of each codec.
func everyPolicy() (policies []Policy) {
	for k := 1; k < MaxUnits; k++ {
		policies = append(policies, Policy{XOR, k, 1, 1024})
		for m := 1; k+m <= MaxUnits; m++ {
			policies = append(policies, Policy{RS, k, m, 1024}, Policy{RSLegacy, k, m, 1024})
		}
	}
	return policies
}

func words(units [][]byte) (text string) {
	for _, unit := range units {
		text += " " + base64.StdEncoding.EncodeToString(unit)
	}
	return text
}

func TestAgainstHadoop(t *testing.T) {
	var questions, ours []string
	ask := func(question string, answer any) {
		questions, ours = append(questions, question), append(ours, fmt.Sprint(answer))
	}
	for i, p := range everyPolicy() {
		const length = 227 // Takes the vector kernels of each width, and the bytewise one.
		units := encode(t, p, randomBytes(uint64(i), p.DataUnits*length), length)
		ask(fmt.Sprintf("%s %d%s", p.Codec, p.ParityUnits, words(units[:p.DataUnits])), words(units[p.DataUnits:]))
	}
	for id := range uint32(8) {
		p, ok := BuiltIn(id)
		if !ok {
			ask(fmt.Sprint("policy ", id), "none")
			continue
		}
		ask(fmt.Sprint("policy ", id), p)
		for cells := range int64(2*p.DataUnits + 1) {
			for _, length := range []int64{cells * p.CellSize, cells*p.CellSize + 1, (cells+1)*p.CellSize - 1, cells<<30 + 5} {
				for index := range p.Units() {
					ask(fmt.Sprint("length ", length, p.CellSize, p.DataUnits, index), p.BlockLength(length, index))
				}
			}
		}
	}

	cmd, err := hadoop.JVM{LogLevel: "ERROR"}.Program(t.Context(), os.DirFS("testdata"), "Coders")
	expect.OK(t, err)
	cmd.Stdin, cmd.Stderr = strings.NewReader(strings.Join(questions, "\n")), t.Output()
	output, err := cmd.Output()
	expect.OK(t, err)
	theirs := strings.Split(strings.TrimSuffix(string(output), "\n"), "\n")
	if len(theirs) != len(ours) {
		t.Fatalf("%d answers to %d questions", len(theirs), len(ours))
	}
	for i := range ours {
		if ours[i] != theirs[i] {
			t.Errorf("%.40s: got %.40s, and Hadoop %.40s", questions[i], ours[i], theirs[i])
		}
	}
}
