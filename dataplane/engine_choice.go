package dataplane

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"ringnode/dataplane/internal/engine"
)

// The values of [Options.Engine].
const (
	EngineAuto    = "auto" // io_uring where the host allows it, and else epoll.
	EngineIOUring = engine.RingName
	EngineEpoll   = engine.EpollName
)

// EngineChoice is the engine that the loops get on this host.
type EngineChoice struct {
	Name     string // [EngineIOUring] or [EngineEpoll].
	Why      string
	Fallback bool // It is epoll because the host has no io_uring to give.
}

// ChooseEngine says which engine [Start] would use for a value of [Options.Engine], or why it would fail.
// It sets up a ring and takes it down again, unless epoll is wanted.
func ChooseEngine(wanted string) (EngineChoice, error) {
	const asked = "ringnode.engine asks for it"
	switch wanted {
	case EngineEpoll:
		return EngineChoice{Name: EngineEpoll, Why: asked}, nil
	case EngineIOUring:
		if err := engine.ProbeRing(); err != nil {
			return EngineChoice{}, fmt.Errorf("ringnode.engine is io_uring, but %w; mend that, or set the key to auto", err)
		}
		return EngineChoice{Name: EngineIOUring, Why: asked}, nil
	case EngineAuto, "":
		if err := engine.ProbeRing(); err != nil {
			return EngineChoice{Name: EngineEpoll, Why: err.Error(), Fallback: true}, nil
		}
		return EngineChoice{Name: EngineIOUring, Why: "the host allows it"}, nil
	default:
		return EngineChoice{}, fmt.Errorf("ringnode.engine is %q: want one of auto, io_uring, epoll", wanted)
	}
}

// engineMaker chooses the engine, logs that, and gives the function that makes one for each loop.
func engineMaker(wanted string, log *slog.Logger) (func(engine.Options) (engine.Engine, error), error) {
	choice, err := ChooseEngine(wanted)
	if err != nil {
		return nil, err
	}
	level := slog.LevelInfo
	if choice.Fallback {
		level = slog.LevelWarn
	}
	log.Log(context.Background(), level, "chose the I/O engine", "engine", choice.Name, "why", choice.Why)
	switch {
	case choice.Name == EngineEpoll:
		return engine.NewEpoll, nil
	case wanted == EngineIOUring:
		return engine.NewRing, nil
	default:
		return ringOrEpoll(log), nil
	}
}

// ringOrEpoll serves a host that runs out of rings, as under a low limit on locked memory. Loops of both kinds can work together.
func ringOrEpoll(log *slog.Logger) func(engine.Options) (engine.Engine, error) {
	var warning sync.Once
	return func(options engine.Options) (engine.Engine, error) {
		ring, noRing := engine.NewRing(options)
		if noRing == nil {
			return ring, nil
		}
		epoll, err := engine.NewEpoll(options)
		if err == nil {
			warning.Do(func() { log.Warn("loops that get no ring will use epoll", "why", noRing) })
		}
		return epoll, err
	}
}
