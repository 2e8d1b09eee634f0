package control

import "ringnode/internal/budget"

// What one peer of the HTTP port holds, about: its TLS and its request's head, or its packets in flight.
const (
	memoryPerHTTPConnection = 512 << 10
	memoryPerWebHDFSRequest = 4 << 20
)

// shares are each port's part of the process's memory and descriptors, so that a crowd at one leaves the others theirs.
type shares struct {
	descriptors                     int
	bufferMemory                    int64
	ipcConnections, httpConnections int
	webHDFSRequests                 int
}

func (n *node) shares() shares {
	return sharesOf(budget.Memory(), budget.Descriptors(), n.cfg.Transfer.MaxPacketSize)
}

func sharesOf(memory int64, descriptors, maxPacketSize int) shares {
	quarter, connections := memory/4, min(max(descriptors/8, 16), 4096)
	http := min(connections, int(max(quarter/memoryPerHTTPConnection, 16)))
	return shares{
		descriptors:     descriptors,
		bufferMemory:    max(quarter, 4*int64(maxPacketSize)),
		ipcConnections:  connections,
		httpConnections: http,
		webHDFSRequests: min(http/2, int(max(quarter/memoryPerWebHDFSRequest, 8))), // Half, so that probes are answered too.
	}
}
