package control

import (
	"cmp"
	"time"

	"ringnode/control/internal/webhdfs"
	"ringnode/internal/client"
)

const (
	// webHDFSStopTimeout is for the two calls by which each upload that a stop has broken off is cleaned up.
	webHDFSStopTimeout = time.Second
	// endlessCallTimeout stands in where calls are configured to have no limit: a caller must get an answer some time.
	endlessCallTimeout = 10 * time.Minute
)

func (n *node) newWebHDFS() *webhdfs.Handler {
	return webhdfs.New(webhdfs.Options{
		Config:    n.cfg.WebHDFS,
		BlockSize: n.cfg.Transfer.BlockSize,
		Tokens:    n.login != nil,
		Client: client.Options{
			RPCProtection:   n.protection.Default,
			Channels:        n.channels,
			Timeout:         n.cfg.Transfer.ReadTimeout,
			NameNodeTimeout: cmp.Or(n.cfg.RPC.CallTimeout, endlessCallTimeout),
		},
		Log:         n.log,
		MaxRequests: n.shares().webHDFSRequests,
	})
}

// stopWebHDFS follows the closing of the HTTP port. What it leaves undone harms no block, and so fails no stop.
func (n *node) stopWebHDFS() {
	if err := within(webHDFSStopTimeout, n.webHDFS.Close); err != nil {
		n.log.Warn("stopping WebHDFS", "error", err)
	}
}
