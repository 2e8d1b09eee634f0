package client

import (
	"errors"
	"fmt"
	"slices"

	"ringnode/internal/erasure"
	"ringnode/internal/hdfs"
	"ringnode/internal/wire"
	"ringnode/internal/wire/pb"
)

// nowhere stands for a unit that has no node, in the words that the NameNode knows.
var nowhere = Location{Node: hdfs.DatanodeID{IP: "null", HostName: "null", UUID: "null"}}

// striped is the layout that deals a file's cells to the units of a group, a stripe at a time.
//
// A unit that fails is left for the cluster to rebuild, so no packet is ever sent again.
type striped struct {
	*lease
	encoder   *erasure.Decoder // Parity is what can be rebuilt from the data.
	maxFailed int

	cells  erasure.Span // The stripe so far.
	filled int64

	group erasure.Group // NumBytes counts what has been sent.
	units []stripedUnit // Nil between groups.
	stale bool          // A unit has failed, and its replica still has the group's generation stamp.
}

type stripedUnit struct {
	at       Location
	pipeline *pipeline // Nil until it has data, and after a failure.
	failure  error
}

func newStriped(l *lease) (*striped, error) {
	group, err := stripedGroup(nil, l.policy)
	if err != nil {
		return nil, err
	}
	policy := group.Policy
	if chunk := l.client.defaults.Checksum.BytesPerChecksum; policy.CellSize%int64(chunk) != 0 {
		return nil, fmt.Errorf("the cells of policy %v are no multiple of the %d bytes that a checksum covers", policy, chunk)
	}
	w := &striped{lease: l, group: group}
	if recovery := l.client.options.Recovery; recovery != nil {
		if w.maxFailed = recovery.MaxFailedUnits; w.maxFailed < 0 || w.maxFailed > policy.ParityUnits {
			w.maxFailed = policy.ParityUnits
		}
	}
	indices := make([]int, policy.Units())
	for i := range indices {
		indices[i] = i
	}
	w.encoder, err = policy.NewDecoder(indices[:policy.DataUnits], indices[policy.DataUnits:])
	return w, err
}

func (w *striped) stripeSize() int64 {
	return w.group.Policy.CellSize * int64(w.group.Policy.DataUnits)
}

func (w *striped) write(p []byte) (int, error) {
	cellSize := w.group.Policy.CellSize
	for rest := p; len(rest) > 0; {
		cell, n := &w.cells[w.filled/cellSize], min(int64(len(rest)), cellSize-w.filled%cellSize)
		if int64(len(*cell))+n > int64(cap(*cell)) {
			*cell = append(make([]byte, 0, cellSize), *cell...)
		}
		*cell, rest, w.filled = append(*cell, rest[:n]...), rest[n:], w.filled+n
		if w.filled == w.stripeSize() {
			if err := w.sendStripe(); err != nil {
				return len(p) - len(rest), err
			}
		}
	}
	return len(p), nil
}

func (w *striped) flush() error {
	return fmt.Errorf("a striped file cannot be flushed: %w", errors.ErrUnsupported)
}

func (w *striped) finish() error {
	if w.filled > 0 {
		if err := w.sendStripe(); err != nil {
			return err
		}
	}
	if w.units == nil {
		return nil
	}
	return w.finishGroup()
}

func (w *striped) sendStripe() error {
	if w.units == nil {
		if err := w.startGroup(); err != nil {
			return err
		}
	}
	policy, width := w.group.Policy, len(w.cells[0])
	for i := policy.DataUnits; i < policy.Units(); i++ {
		w.cells[i] = slices.Grow(w.cells[i][:0], width)[:width]
	}
	w.encoder.Decode(&w.cells)

	// A packet to each unit in turn, so that all the nodes work at once.
	offset, step := w.group.Unit(0).NumBytes, packetDataSize(w.client.defaults.Checksum.BytesPerChecksum)
	for from := 0; from < width; from += step {
		for i := range w.units {
			if cell := w.cells[i]; from < len(cell) && w.units[i].failure == nil {
				w.note(i, w.sendTo(i, offset+int64(from), cell[from:min(from+step, len(cell))]))
			}
		}
	}
	for i := range w.cells {
		w.cells[i] = w.cells[i][:0]
	}
	w.group.NumBytes, w.filled = w.group.NumBytes+w.filled, 0

	if offset+2*policy.CellSize > w.options.BlockSize { // No further stripe fits.
		return w.finishGroup()
	}
	return w.outdateFailed()
}

func (w *striped) startGroup() error {
	block, err := w.addBlock()
	if err != nil {
		return err
	}
	w.group.ExtendedBlock, w.units = block.ExtendedBlock, make([]stripedUnit, w.group.Policy.Units())
	for i := range w.units {
		if j := slices.IndexFunc(block.Locations, func(at Location) bool { return at.unit == i }); j >= 0 {
			w.units[i].at = block.Locations[j]
		} else {
			w.units[i].failure = fmt.Errorf("the NameNode has no DataNode for unit %d", i)
		}
	}
	return w.checkFailures()
}

func (w *striped) sendTo(index int, offset int64, data []byte) error {
	unit := &w.units[index]
	if unit.pipeline == nil {
		unit.pipeline = w.newPipeline(w.group.Unit(index), []Location{unit.at}, nil)
		if err := unit.pipeline.connect(pb.OpWriteBlockProto_PIPELINE_SETUP_CREATE, 0); err != nil {
			return err
		}
	}
	return unit.pipeline.send(offset, data)
}

// note gives up on a unit if err is not nil.
func (w *striped) note(index int, err error) {
	if unit := &w.units[index]; err != nil {
		unit.pipeline.close()
		unit.pipeline, unit.failure, w.stale = nil, err, true
		w.exclude(unit.at)
	}
}

// eachPipeline takes a step on every unit that is being written.
func (w *striped) eachPipeline(step func(index int, p *pipeline) error) {
	for i, unit := range w.units {
		if unit.pipeline != nil {
			w.note(i, step(i, unit.pipeline))
		}
	}
}

func (w *striped) drain() { w.eachPipeline(func(_ int, p *pipeline) error { return p.await(0) }) }

func (w *striped) checkFailures() error {
	var failures []error
	for _, unit := range w.units {
		if unit.failure != nil {
			failures = append(failures, unit.failure)
		}
	}
	if len(failures) > w.maxFailed {
		return fmt.Errorf("%d units of %v have failed, and %d may: %w", len(failures), w.group.Block, w.maxFailed, errors.Join(failures...))
	}
	return nil
}

// outdateFailed moves the sound units to a new generation stamp, so that what is left of the others never counts.
func (w *striped) outdateFailed() error {
	for w.stale {
		w.drain()
		if err := w.checkFailures(); err != nil {
			return err
		}
		stamped, err := w.newStamp(w.group.ExtendedBlock)
		if err != nil {
			return err
		}
		stamp := int64(stamped.GetB().GetGenerationStamp())
		w.stale = false
		w.eachPipeline(func(index int, p *pipeline) error {
			p.close()
			p.targets[0].token = itemOr(stamped.GetBlockTokens(), slices.Index(stamped.GetBlockIndices(), byte(index)), nil)
			return p.connect(pb.OpWriteBlockProto_PIPELINE_SETUP_STREAMING_RECOVERY, stamp)
		})
		if w.stale { // The node that has just failed may have taken this stamp too.
			continue
		}
		replicas := slices.Repeat([]Location{nowhere}, len(w.units))
		w.eachPipeline(func(index int, p *pipeline) error {
			p.block.GenStamp, replicas[index] = stamp, p.targets[0]
			return nil
		})
		if err := w.updatePipeline(w.group.ExtendedBlock, stamp, replicas); err != nil {
			return err
		}
		w.group.GenStamp = stamp
	}
	return nil
}

func (w *striped) finishGroup() error {
	w.drain()
	if err := w.outdateFailed(); err != nil {
		return err
	}
	// A unit that fails now holds all its bytes, so it does no harm if it comes back.
	w.eachPipeline(func(_ int, p *pipeline) error { return p.finish() })
	if err := w.checkFailures(); err != nil {
		return err
	}
	w.close()
	w.previous, w.units, w.stale = wire.ExtendedBlockProto(w.group.ExtendedBlock), nil, false
	return nil
}

func (w *striped) close() {
	w.eachPipeline(func(_ int, p *pipeline) error {
		p.close()
		return nil
	})
}
