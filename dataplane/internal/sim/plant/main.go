// Command plant shows that the simulator finds bugs. It builds the simulator with one bug at a time, by way of Go's
// overlay so that no file changes, and says how many seeds it took to catch each. Run it from the root of the
// repository, with the names of some bugs or with none for all.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const maxSeeds = "20000"

func main() {
	failed, names := false, os.Args[1:]
	for _, name := range names {
		if !slices.ContainsFunc(bugs, func(b bug) bool { return b.name == name }) {
			fmt.Fprintf(os.Stderr, "no bug is called %q\n", name)
			os.Exit(2)
		}
	}
	for _, b := range bugs {
		if len(names) > 0 && !slices.Contains(names, b.name) {
			continue
		}
		outcome, err := b.hunt()
		if err != nil {
			failed, outcome = true, "FAILED: "+err.Error()
		}
		fmt.Printf("%-22s %s\n", b.name, outcome)
	}
	if failed {
		os.Exit(1)
	}
}

// firstFailure matches the lowest seed that failed. Seeds count from 1.
var firstFailure = regexp.MustCompile(`: seed (\d+): (.*)`)

func (b bug) hunt() (outcome string, err error) {
	dir, err := os.MkdirTemp("", "plant")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	overlay, err := b.plant(dir)
	if err != nil {
		return "", err
	}
	output, err := simulate("-overlay="+overlay, "-seeds="+maxSeeds)
	found := firstFailure.FindStringSubmatch(output)
	switch {
	case err == nil:
		return "", errors.New("not caught in " + maxSeeds + " seeds")
	case found == nil:
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	if output, err := simulate("-first="+found[1], "-seeds=1"); err != nil {
		return "", fmt.Errorf("seed %s fails without the bug too: %w\n%s", found[1], err, output)
	}
	return fmt.Sprintf("caught by seed %-5s %s", found[1], found[2]), nil
}

func simulate(flags ...string) (output string, err error) {
	args := []string{"test", "./dataplane/internal/sim", "-vet=off", "-count=1", "-timeout=0", "-run=^TestSeeds$"}
	text, err := exec.Command("go", append(args, flags...)...).CombinedOutput()
	return string(text), err
}

// plant writes the changed files to dir, and returns the path of their overlay.
func (b bug) plant(dir string) (overlay string, err error) {
	replace := map[string]string{}
	for i, e := range b.edits {
		from := e.file
		if changed, ok := replace[e.file]; ok {
			from = changed
		}
		source, err := os.ReadFile(from)
		if err != nil {
			return "", err
		}
		if n := strings.Count(string(source), e.right); n != 1 {
			return "", fmt.Errorf("%s has %q %d times, not once", e.file, e.right, n)
		}
		replace[e.file] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		if err := os.WriteFile(replace[e.file], []byte(strings.Replace(string(source), e.right, e.wrong, 1)), 0o600); err != nil {
			return "", err
		}
	}
	text, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return "", err
	}
	overlay = filepath.Join(dir, "overlay.json")
	return overlay, os.WriteFile(overlay, text, 0o600)
}
