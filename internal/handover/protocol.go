// Package handover passes a running DataNode from one process to the next. It owns the
// listening sockets, the socket on which a reload is asked for, and the process's standing
// with whatever started it. When to give up the volumes is for package control.
//
// Any two releases must be able to hand over to each other, so nothing below may change its
// meaning. A message is a line of JSON, and a reader skips fields and kinds that it does not know.
//
// A reload is asked for at the abstract socket @ringnode/NAMESPACE/PID, where NAMESPACE is the
// inode of the PID namespace:
//
//	asker -> node    reload     versions, timeoutMillis
//	asker <- node    serving    pid, release; or failed, with error
//
// The node starts its successor with the sockets open, and RINGNODE_HANDOVER naming the
// descriptor of a stream between the two:
//
//	old -> new       offer      versions, binary, sockets, keeper, pools
//	old <- new       prepared   version, pid, release    all is checked that can be without the volumes
//	old -> new       released   writable                 the old one accepts no more, and has unlocked the volumes
//	old <- new       serving                             the new one has registered, and accepts
//	old <- new       retired                             later: it has a successor of its own
//
// In place of prepared or serving the new one may send failed, with error. The keeper's
// descriptor is described at [keeper].
package handover

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
)

// channelVariable is set only for a successor.
const channelVariable = "RINGNODE_HANDOVER"

// versions are those of the protocol that this release speaks, the best first.
var versions = []int{1}

type kind string

const (
	reload   kind = "reload"
	offer    kind = "offer"
	prepared kind = "prepared"
	released kind = "released"
	serving  kind = "serving"
	retired  kind = "retired"
	failed   kind = "failed"
)

type message struct {
	Kind          kind     `json:"kind"`
	Versions      []int    `json:"versions,omitempty"`
	Version       int      `json:"version,omitempty"`
	TimeoutMillis int64    `json:"timeoutMillis,omitempty"`
	Binary        string   `json:"binary,omitempty"`
	Sockets       []socket `json:"sockets,omitempty"`
	Keeper        int      `json:"keeper,omitempty"`
	Pools         []string `json:"pools,omitempty"`
	Writable      Writable `json:"writable,omitempty"`
	PID           int      `json:"pid,omitempty"`
	Release       string   `json:"release,omitempty"`
	Error         string   `json:"error,omitempty"`
}

// Writable lists, by block pool, the blocks whose writers may come back to them.
type Writable map[string][]int64

// agree picks the best version that the peer speaks too.
func agree(offered []int) (int, error) {
	for _, version := range versions {
		if slices.Contains(offered, version) {
			return version, nil
		}
	}
	return 0, fmt.Errorf("the two releases share no version of the handover protocol: one has %v, the other %v", offered, versions)
}

// channel is one end of a conversation.
type channel struct {
	net.Conn
	decoder *json.Decoder
}

func newChannel(conn net.Conn) *channel { return &channel{conn, json.NewDecoder(conn)} }

// channelOn takes over a descriptor.
func channelOn(fd int) (*channel, error) {
	file := os.NewFile(uintptr(fd), "handover")
	defer func() { _ = file.Close() }()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return newChannel(conn), nil
}

func (c *channel) send(m message) error { return json.NewEncoder(c).Encode(m) }

func (c *channel) sendFailure(cause error) {
	_ = c.send(message{Kind: failed, Error: cause.Error()}) // A peer that has gone needs no reason.
}

// peerError is a failure in the peer's own words.
type peerError string

func (e peerError) Error() string { return string(e) }

// await reads up to the next message of a kind.
func (c *channel) await(want kind) (message, error) {
	for {
		var m message
		switch err := c.decoder.Decode(&m); {
		case err != nil:
			return m, err
		case m.Kind == failed:
			return m, peerError(m.Error)
		case m.Kind == want:
			return m, nil
		}
	}
}

func isHangUp(err error) bool {
	_, ofSocket := errors.AsType[*net.OpError](err)
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || ofSocket && !errors.Is(err, os.ErrDeadlineExceeded)
}
