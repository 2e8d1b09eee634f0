// Package layout holds only tests. They keep the repository's shape: what may stand at the top, which way imports
// point, and where unsafe may appear.
package layout
