// Package wire tests block tokens and encrypted transfer against Hadoop's NameNode, client and DataNode, without Kerberos.
package wire
