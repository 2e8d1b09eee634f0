// Package tools tests ringnode doctor, verify and top on real clusters.
package tools
