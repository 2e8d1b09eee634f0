package store

import (
	"context"
	"sync"
	"sync/atomic"
)

// background runs the work that no caller waits for. No goroutine exists while there is none.
type background struct {
	scheduler Scheduler

	mu      sync.Mutex // Orders start and stop.
	stopped atomic.Bool
	running sync.WaitGroup
}

func (b *background) start(work func()) { b.startUntil(context.Background(), work) }

// startUntil runs work, which counts as ended once awaited is done.
func (b *background) startUntil(awaited context.Context, work func()) {
	if leave, ok := b.enter(awaited); ok {
		b.scheduler.Go(func() {
			work()
			leave()
		})
	}
}

// enter counts work as running until leave is called or awaited is done. It fails after a stop.
func (b *background) enter(awaited context.Context) (leave func(), ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped.Load() {
		return nil, false
	}
	b.running.Add(1)
	stillAwaited := context.AfterFunc(awaited, b.running.Done)
	return func() {
		if stillAwaited() {
			b.running.Done()
		}
	}, true
}

func (b *background) ended() bool { return b.stopped.Load() }

// stop refuses further work, and returns a channel that is closed when the rest has ended.
func (b *background) stop() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopped.Store(true)
	return whenDone(&b.running)
}

func whenDone(group *sync.WaitGroup) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	return done
}

// runner is the store's background, or a volume's share of it.
type runner interface {
	start(work func())
	ended() bool
}

// blockQueue works through blocks one at a time. A block waits in it at most once.
type blockQueue struct {
	background runner
	work       func(p *Pool, id int64)

	mu      sync.Mutex
	order   []poolBlock
	waiting map[poolBlock]struct{} // Nil while no goroutine drains the queue.
}

type poolBlock struct {
	pool *Pool
	id   int64
}

func (q *blockQueue) add(p *Pool, id int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.waiting == nil {
		q.waiting = map[poolBlock]struct{}{}
		q.background.start(q.drain)
	}
	b := poolBlock{p, id}
	if _, ok := q.waiting[b]; !ok {
		q.waiting[b] = struct{}{}
		q.order = append(q.order, b)
	}
}

func (q *blockQueue) drain() {
	for b, ok := q.next(); ok; b, ok = q.next() {
		q.work(b.pool, b.id)
	}
}

func (q *blockQueue) next() (poolBlock, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.order) == 0 || q.background.ended() {
		q.order, q.waiting = nil, nil
		return poolBlock{}, false
	}
	b := q.order[0]
	q.order = q.order[1:]
	delete(q.waiting, b)
	return b, true
}
