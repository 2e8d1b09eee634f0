package verify

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"ringnode/internal/human"
)

// Report is what was found. Its JSON is public: add fields, and change none.
type Report struct {
	Clean   bool      `json:"clean"` // Every volume was checked, and has no fault.
	Volumes []*Volume `json:"volumes"`
}

// Volume is what was found on one.
type Volume struct {
	Dir   string `json:"dir"`
	Error string `json:"error,omitempty"` // Why it was not checked, or not to the end.
	InUse bool   `json:"in_use"`

	Good             int   `json:"good"`
	Bytes            int64 `json:"bytes"`             // Of the good replicas.
	Unfinished       int   `json:"unfinished"`        // Of the good ones, those whose writers had not finished.
	WithoutChecksums int   `json:"without_checksums"` // Of the good ones, those that could only be read.
	Changing         int   `json:"changing"`          // Neither good nor bad: a DataNode was writing, moving or deleting them.

	Faults []Fault `json:"faults"`
}

// Fault is a bad replica.
type Fault struct {
	Kind   Kind   `json:"kind"`
	Pool   string `json:"pool"`
	Block  string `json:"block,omitempty"` // As in blk_1073741825. Empty for a directory.
	Path   string `json:"path"`
	Offset *int64 `json:"offset,omitempty"` // Of the first bad chunk.
	Detail string `json:"detail"`
}

// Kind is what is wrong with a replica.
type Kind string

// The kinds, which docs/tools.md explains.
const (
	Checksum       Kind = "checksum"
	MissingMeta    Kind = "missing_meta"
	ShortMeta      Kind = "short_meta"
	GarbledMeta    Kind = "garbled_meta"
	ShortBlock     Kind = "short_block"
	OrphanMeta     Kind = "orphan_meta"
	WrongDirectory Kind = "wrong_directory"
	Unreadable     Kind = "unreadable"
)

// Complete reports whether every volume was checked to the end.
func (r *Report) Complete() bool {
	return !slices.ContainsFunc(r.Volumes, func(v *Volume) bool { return v.Error != "" })
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) error {
	var b strings.Builder
	for _, v := range r.Volumes {
		for _, f := range v.Faults {
			fmt.Fprintf(&b, "%-15s %s: %s\n", f.Kind, f.Path, f.Detail)
		}
	}
	if b.Len() > 0 {
		b.WriteString("\n")
	}
	for _, v := range r.Volumes {
		fmt.Fprintf(&b, "%s: %s\n", v.Dir, v.summary())
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (v *Volume) summary() string {
	if v.Error != "" && v.Good+len(v.Faults) == 0 {
		return "not checked"
	}
	text := fmt.Sprintf("%s (%s), %d bad", human.Count(v.Good, "good replica"), human.Bytes(v.Bytes), len(v.Faults))
	for _, remark := range []struct {
		applies bool
		text    string
	}{
		{v.Unfinished > 0, fmt.Sprintf("%d of the good unfinished", v.Unfinished)},
		{v.WithoutChecksums > 0, fmt.Sprintf("%d of the good without checksums", v.WithoutChecksums)},
		{v.InUse, "in use by a DataNode"},
		{v.Changing > 0, fmt.Sprintf("%d being changed, and so passed over", v.Changing)},
		{v.Error != "", "not checked to the end"},
	} {
		if remark.applies {
			text += "; " + remark.text
		}
	}
	return text
}
