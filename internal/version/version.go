// Package version says which ringnode this is, and which Hadoop it stands in for.
package version

import "runtime/debug"

// Hadoop is the software version that NameNodes are told.
const Hadoop = "3.5.0"

// release is set for a release, by -ldflags "-X ringnode/internal/version.release=1.2.3".
var release string

// Ringnode is ringnode's own version: the release, or else what the Go tool derived
// from version control, or else "devel".
func Ringnode() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
