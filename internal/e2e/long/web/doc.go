// Package web compares the HTTP port's pages with the Java DataNode's.
package web
