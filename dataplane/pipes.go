package dataplane

import (
	"ringnode/dataplane/internal/engine"
)

const (
	// pipeSize is the most that an ordinary user's pipe may hold (fs.pipe-max-size).
	pipeSize = 1 << 20

	// maxPipes bounds a loop's pipes. One is held only while a packet passes
	// through it. A sender that finds none free copies its packet instead.
	maxPipes = 16
)

// pipePool keeps one loop's empty pipes.
type pipePool struct {
	free    []engine.Pipe
	open    int
	unused  int  // How many at the bottom of free have not been lent since the last trim.
	refused bool // The kernel would give no more, as past fs.pipe-user-pages-soft. Ask again after the next trim.
}

func (p *pipePool) get(e engine.Engine) (pipe engine.Pipe, ok bool) {
	if last := len(p.free) - 1; last >= 0 {
		pipe, p.free, p.unused = p.free[last], p.free[:last], min(p.unused, last)
		return pipe, true
	}
	if p.refused || p.open >= maxPipes {
		return pipe, false
	}
	pipe, err := e.NewPipe(pipeSize)
	if p.refused = err != nil; p.refused {
		return pipe, false
	}
	p.open++
	return pipe, true
}

// put takes back an empty pipe.
func (p *pipePool) put(pipe engine.Pipe) { p.free = append(p.free, pipe) }

// destroy takes back a pipe that may have bytes in it.
func (p *pipePool) destroy(e engine.Engine, pipe engine.Pipe) {
	e.CloseFD(pipe.ReadEnd)
	e.CloseFD(pipe.WriteEnd)
	p.open--
}

// trim closes the pipes that have lain free since the last call, and reports whether any are left.
func (p *pipePool) trim(e engine.Engine) (more bool) {
	for _, pipe := range p.free[:p.unused] {
		p.destroy(e, pipe)
	}
	p.free = append(p.free[:0], p.free[p.unused:]...)
	p.unused, p.refused = len(p.free), false
	return p.open > 0
}
