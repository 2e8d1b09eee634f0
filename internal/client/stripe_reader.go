package client

import (
	"slices"

	"ringnode/internal/erasure"
)

// stripeReader holds one stripe of a group at a time. Each unit is a stream of its own, read cell by cell.
type stripeReader struct {
	units [erasure.MaxUnits]*unitReader // Nil until needed.

	window window
	cells  erasure.Span // Each unit's bytes within the window.
	have   []int        // The units whose cells are filled.

	decoder       *erasure.Decoder
	sources, lost []int // What decoder was made for.
}

type unitReader struct {
	replicaReader
	source *Location
	data   []byte // Received, and not yet taken.
}

// close leaves s ready for another group. s may be nil.
func (s *stripeReader) close() {
	if s == nil {
		return
	}
	for _, unit := range s.units {
		if unit != nil {
			unit.close()
			unit.data = nil
		}
	}
	s.have, s.decoder = s.have[:0], nil
}

// window is the part of a stripe that a read needs.
type window struct {
	row         int64 // Which stripe.
	first, last int   // Data units.
	low, high   int64 // Offsets within a unit.
	streamEnd   int64 // Where the read's last window ends.
}

// windowAt gives the window for the stripe in which a range of a group starts.
func windowAt(policy erasure.Policy, offset, end int64) window {
	cell, stripe := policy.CellSize, policy.CellSize*int64(policy.DataUnits)
	row, lastRow := offset/stripe, (end-1)/stripe
	final := min(end, (row+1)*stripe) - 1
	w := window{row: row, first: int(offset % stripe / cell), last: int(final % stripe / cell), low: row * cell, high: (row + 1) * cell}
	if w.first == w.last {
		w.low, w.high = row*cell+offset%cell, row*cell+final%cell+1
	}
	if w.streamEnd = (lastRow + 1) * cell; row == lastRow {
		w.streamEnd = w.high
	}
	return w
}

// receiveStriped returns the bytes of the current group from offset to the end of their cell, or of the range.
func (r *Reader) receiveStriped(offset, end int64) ([]byte, error) {
	if r.stripes == nil {
		r.stripes = new(stripeReader)
	}
	s, cell, rest := r.stripes, r.block.policy.CellSize, windowAt(*r.block.policy, offset, end)
	if len(s.have) == 0 || s.window.row != rest.row {
		s.have, s.window = s.have[:0], rest
	}
	s.window.first = rest.first
	if !slices.Contains(s.have, rest.first) {
		if done, err := r.fetchCell(s.window); !done {
			return nil, err
		}
	}
	return s.cells[rest.first][rest.row*cell+offset%cell-s.window.low:][:min(cell-offset%cell, end-offset)], nil
}

// fetchCell reads the window's first cell, or decodes it. If it is not done and has no error, it is to be called again.
func (r *Reader) fetchCell(w window) (done bool, _ error) {
	if r.choose(w.first) != nil {
		return r.readCell(w.first, w)
	}
	s, group := r.stripes, r.block.group()
	var sources, lost []int
	for unit := range group.Policy.Units() {
		switch {
		case len(sources) == group.Policy.DataUnits:
		case slices.Contains(s.have, unit) || group.Unit(unit).NumBytes <= w.low || r.choose(unit) != nil:
			sources = append(sources, unit)
		case unit >= w.first && unit <= w.last:
			lost = append(lost, unit)
		}
	}
	if len(sources) < group.Policy.DataUnits {
		return false, r.relocate()
	}
	for _, unit := range sources {
		if done, err := r.readCell(unit, w); !done {
			return false, err
		}
	}
	return true, s.decode(group.Policy, sources, lost, int(min(w.high, group.Unit(0).NumBytes)-w.low))
}

// decode rebuilds cells at the full width of the window. One that is really shorter ends in zeros, which nobody reads.
func (s *stripeReader) decode(policy erasure.Policy, sources, lost []int, width int) (err error) {
	if s.decoder == nil || !slices.Equal(sources, s.sources) || !slices.Equal(lost, s.lost) {
		if s.decoder, err = policy.NewDecoder(sources, lost); err != nil {
			return err
		}
		s.sources, s.lost = sources, lost
	}
	for _, unit := range lost {
		s.cells[unit] = slices.Grow(s.cells[unit][:0], width)[:width]
	}
	s.decoder.Decode(&s.cells)
	s.have = append(s.have, lost...)
	return nil
}

// readCell reads a unit's part of the window, unless that is in hand. Its results are as fetchCell's.
func (r *Reader) readCell(index int, w window) (done bool, _ error) {
	s := r.stripes
	if slices.Contains(s.have, index) {
		return true, nil
	}
	if s.units[index] == nil {
		s.units[index] = &unitReader{replicaReader: r.client.newReplicaReader(r.ctx)}
	}
	unit, replica := s.units[index], r.block.group().Unit(index)
	size := int(max(min(w.high, replica.NumBytes)-w.low, 0))
	s.cells[index] = slices.Grow(s.cells[index][:0], size)[:size]

	var err error
	if size > 0 && !unit.offers(w.low, w.low+int64(size)) {
		unit.stop()
		unit.source, unit.data = r.choose(index), nil
		err = unit.start(replica, unit.source, w.low, min(w.streamEnd, replica.NumBytes))
	}
	if err == nil {
		err = unit.fill(s.cells[index])
	}
	if err != nil {
		unit.stop()
		unit.data = nil
		return false, r.passOver(unit.source, err)
	}
	s.have = append(s.have, index)
	return true, nil
}

// offers reports whether a range comes next in the stream.
func (u *unitReader) offers(offset, end int64) bool {
	return (u.reading() || len(u.data) > 0) && u.offset-int64(len(u.data)) == offset && u.end >= end
}

func (u *unitReader) fill(cell []byte) (err error) {
	for len(cell) > 0 && err == nil {
		if len(u.data) == 0 {
			u.data, err = u.receive()
		}
		n := copy(cell, u.data)
		cell, u.data = cell[n:], u.data[n:]
	}
	return err
}
