package dataplane

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ringnode/checksum"
	"ringnode/internal/erasure"
	"ringnode/internal/wire"
)

// maxPieceSize is how much of each unit is in hand at a time, so a task holds at most 16 times
// that, and as much again in sources that are late. Smaller pieces cost more wake-ups, and larger ones more cache misses.
const maxPieceSize = 512 << 10

var (
	errTooFewSources = errors.New("too few sources are left")
	errCorruptSource = errors.New("it fails its checksums")
	errLostChecksums = errors.New("it has no checksums, though other units do")
	errOtherChunks   = errors.New("its chunks are not of another unit's size")
)

// candidate is a holder, with what has come of asking it.
type candidate struct {
	holder
	standing standing
}

type standing uint8

const (
	available standing = iota
	inUse
	tooSlow    // Asked again only if nothing can be decoded without it.
	dissenting // Its chunk size is not that of the first source to answer.
	useless
)

// unitSet has a bit for each index.
type unitSet uint16

func (u unitSet) has(index int) bool { return u>>index&1 != 0 }
func (u *unitSet) add(index int)     { *u |= 1 << index }
func (u unitSet) count() int         { return bits.OnesCount16(uint16(u)) }

func (u unitSet) list() (indices []int) {
	for index := range erasure.MaxUnits {
		if u.has(index) {
			indices = append(indices, index)
		}
	}
	return indices
}

// gatherer gets one piece after another of enough units to decode from: k, and a spare
// for the check if there is one. Units that have ended count among those, and cost nothing.
//
// A source that fails is replaced. One that is late gets a rival, and whichever come
// first are kept. While a piece is decoded, the sockets' buffers take in the next.
type gatherer struct {
	*scope
	group      erasure.Group
	candidates []*candidate
	then       func(error) // Hears of each piece.

	position, limit int64           // Where the piece begins, and how far pieces must reach.
	scheme          checksum.Scheme // The units'; zero until a source has answered.
	pieceSize       int             // Whole chunks, once the scheme is known.

	sources  []*stripeSource // Once a piece is gathered, all are ready, and of distinct units.
	zeros    unitSet         // The data units that end before the piece.
	awaiting bool
	patience timer
}

func (g *gatherer) init(s *scope, group erasure.Group, from []holder, then func(error)) {
	g.scope, g.group, g.then = s, group, then
	for _, h := range from {
		g.candidates = append(g.candidates, &candidate{holder: h})
	}
	s.initTimer(&g.patience, func() {
		for _, source := range g.sources {
			source.late = true
		}
		g.review()
	})
}

// adopt learns the group's checksum scheme from a source's answer, or finds fault with that.
func (g *gatherer) adopt(scheme checksum.Scheme) error {
	chunk := scheme.BytesPerChecksum
	switch {
	case g.scheme.BytesPerChecksum == 0,
		g.scheme.Type == checksum.Null && scheme.Type != checksum.Null && g.position == 0: // The first to answer lost its meta file.
		// A piece must pass as one packet.
		fit := (g.options.MaxPacketSize - wire.PacketHeaderLen) / (chunk + checksum.CRC32C.Size())
		if fit <= 0 {
			return fmt.Errorf("chunks of %d bytes: %w", chunk, wire.ErrTooLarge)
		}
		g.scheme, g.pieceSize = scheme, min(max(g.pieceSize/chunk, 1), fit)*chunk
	case scheme.Type == checksum.Null && g.scheme.Type != checksum.Null:
		return errLostChecksums
	case chunk != g.scheme.BytesPerChecksum:
		return fmt.Errorf("%w: %v and %v", errOtherChunks, scheme, g.scheme)
	}
	return nil
}

// sideWithDissenters starts over without the sources in hand, if some were turned away for their chunk
// size: it may be the first to answer whose meta file is damaged. It reports whether there were any.
func (g *gatherer) sideWithDissenters() bool {
	if g.position > 0 || !slices.ContainsFunc(g.candidates, func(c *candidate) bool { return c.standing == dissenting }) {
		return false
	}
	for _, s := range g.sources {
		s.standing = useless
	}
	g.keep(func(*stripeSource) bool { return false })
	for _, c := range g.candidates {
		if c.standing == dissenting {
			c.standing = available
		}
	}
	g.scheme = checksum.Scheme{}
	return true
}

// pieceLen is the length of the piece, in whole chunks so that all of it can be verified.
func (g *gatherer) pieceLen() int {
	chunk := g.scheme.BytesPerChecksum
	return (int(min(int64(g.pieceSize), g.limit-g.position)) + chunk - 1) / chunk * chunk
}

// gather gets the piece at the position.
func (g *gatherer) gather() {
	for index := range g.group.Policy.DataUnits {
		if g.group.Unit(index).NumBytes <= g.position {
			g.zeros.add(index)
		}
	}
	g.keep(func(s *stripeSource) bool { return !g.zeros.has(s.unit) })
	for i := len(g.sources) - 1; i >= 0; i-- { // Backwards, since one may fail at once.
		g.sources[i].fetch()
	}
	g.resume()
}

// resume waits, or waits again, for what the piece lacks.
func (g *gatherer) resume() {
	g.awaiting = true
	g.patience.set(g.options.Erasure.SourcePatience)
	g.review()
}

// keep ends all sources but some.
func (g *gatherer) keep(wanted func(*stripeSource) bool) {
	g.sources = slices.DeleteFunc(g.sources, func(s *stripeSource) bool {
		if wanted(s) {
			return false
		}
		if s.end(nil); s.standing == inUse {
			s.standing = available
		}
		return true
	})
}

// reject gives up a source that is at fault.
func (g *gatherer) reject(s *stripeSource, cause error) {
	g.plane.log.warn("cannot decode from a source", "block", s.block, "source", s.node, "offset", g.position, "cause", cause)
	switch s.standing = useless; {
	case errors.Is(cause, errCorruptSource):
		g.options.SourceCorrupt(s.block, s.node)
	case errors.Is(cause, errOtherChunks):
		s.standing = dissenting
	}
	g.keep(func(other *stripeSource) bool { return other != s })
	g.review()
}

// census gives the units whose piece is here, and those with the ones whose piece should be soon.
func (g *gatherer) census() (ready, expected unitSet) {
	ready, expected = g.zeros, g.zeros
	for _, s := range g.sources {
		if s.ready {
			ready.add(s.unit)
		}
		if s.ready || !s.late {
			expected.add(s.unit)
		}
	}
	return ready, expected
}

// review follows every change: it asks more sources if that would help, and sees whether the wait is over.
func (g *gatherer) review() {
	if !g.awaiting {
		return
	}
	needed, wanted := g.group.Policy.DataUnits, g.group.Policy.DataUnits
	if g.options.Erasure.Validate {
		wanted++
	}
	g.awaiting = false // So that a source that fails at once does not come back in here.
	for g.recruit(available, wanted) || g.recruit(tooSlow, needed) {
		g.patience.set(g.options.Erasure.SourcePatience)
	}

	switch ready, expected := g.census(); {
	case ready.count() >= wanted, ready.count() >= needed && ready == expected:
		g.settle(wanted)
		g.then(nil)
	case slices.ContainsFunc(g.sources, func(s *stripeSource) bool { return !s.ready }):
		g.awaiting = true
	case g.sideWithDissenters():
		g.resume()
	default:
		g.then(fmt.Errorf("%w: %d units of %d at offset %d", errTooFewSources, ready.count(), needed, g.position))
	}
}

// recruit opens a source of some standing, unless so many units are expected already.
func (g *gatherer) recruit(from standing, units int) bool {
	_, expected := g.census()
	i := slices.IndexFunc(g.candidates, func(c *candidate) bool { return c.standing == from && !expected.has(c.unit) })
	if expected.count() >= units || i < 0 {
		return false
	}
	c := g.candidates[i]
	s := &stripeSource{scope: g.newChild(), candidate: c, gatherer: g, block: g.group.Unit(c.unit)}
	c.standing, g.sources = inUse, append(g.sources, s)
	s.open()
	return true
}

// settle keeps the sources of at most so many units, from those that have given their piece.
func (g *gatherer) settle(units int) {
	g.patience.disarm()
	kept := g.zeros
	g.keep(func(s *stripeSource) bool {
		if !s.ready && s.late {
			g.plane.log.warn("going on without a slow source", "block", s.block, "source", s.node, "offset", g.position)
			s.standing = tooSlow
		}
		wanted := s.ready && !kept.has(s.unit) && kept.count() < units
		if wanted {
			kept.add(s.unit)
		}
		return wanted
	})
}
