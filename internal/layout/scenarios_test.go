package layout

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestKnownFailuresNameOnlyTestsThatExist(t *testing.T) {
	page, err := os.ReadFile("../../docs/scenarios.md")
	if err != nil {
		t.Fatal(err)
	}
	lists := regexp.MustCompile("([a-z0-9/]+): (`\\w+`(?:, `\\w+`)*)").FindAllStringSubmatch(string(page), -1)
	if len(lists) == 0 {
		t.Fatal("the page names no test")
	}
	for _, list := range lists {
		atRoot, _ := filepath.Glob("../../" + list[1] + "/*_test.go") // The pattern is sound.
		internal, _ := filepath.Glob("../" + list[1] + "/*_test.go")
		var source strings.Builder
		for _, file := range append(atRoot, internal...) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			source.Write(text)
		}
		for name := range strings.SplitSeq(strings.ReplaceAll(list[2], "`", ""), ", ") {
			if !strings.Contains(source.String(), "func "+name+"(") {
				t.Errorf("%s has no %s", list[1], name)
			}
		}
	}
}
