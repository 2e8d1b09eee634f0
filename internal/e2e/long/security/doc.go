// Package security tests ringnode in Kerberized clusters: MIT's KDC, Apache's NameNode, and DataNodes of both makes.
package security
