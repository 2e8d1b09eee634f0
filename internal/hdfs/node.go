package hdfs

import (
	"net"
	"strconv"
)

// DatanodeID says who a DataNode is and where it listens.
type DatanodeID struct {
	IP, HostName, UUID                          string
	XferPort, InfoPort, InfoSecurePort, IPCPort int
}

// XferAddr is the address of the node's data port, by host name or by IP address.
func (d DatanodeID) XferAddr(byHostName bool) string { return d.addr(byHostName, d.XferPort) }

// IPCAddr is the address of the node's RPC port, by host name or by IP address.
func (d DatanodeID) IPCAddr(byHostName bool) string { return d.addr(byHostName, d.IPCPort) }

func (d DatanodeID) String() string { return d.XferAddr(false) }

func (d DatanodeID) addr(byHostName bool, port int) string {
	host := d.IP
	if byHostName {
		host = d.HostName
	}
	return net.JoinHostPort(host, strconv.Itoa(port))
}

// Namespace is what a NameNode says of itself in the handshake.
type Namespace struct {
	ClusterID   string
	Pool        string // The block pool's id.
	NamespaceID int32
	CTime       int64
}
