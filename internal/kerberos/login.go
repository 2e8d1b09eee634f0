package kerberos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jcmturner/gokrb5/v8/messages"
)

// Failed renewals are tried again at a tenth of the time left, within these bounds.
const minRenewalPause, maxRenewalPause = time.Second, time.Minute

// Options say who logs in.
type Options struct {
	Config    *Config
	Principal Principal // Without _HOST.
	Keytab    string    // Read again at every use, so that keys can change under a running node.
	Log       *slog.Logger
}

// Login is a service's standing with its KDC. Any goroutine may use it.
type Login struct {
	opts     Options
	lastKeys atomic.Pointer[keys]
	replays  replayCache

	mu      sync.Mutex
	tickets map[Principal]*ticket // By service.

	stop    context.CancelFunc
	stopped chan struct{}
}

// LogIn gets a first ticket, and from then until Close a new one before the last ends.
func LogIn(ctx context.Context, opts Options) (*Login, error) {
	opts.Principal = opts.Config.Qualify(opts.Principal)
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	l := &Login{opts: opts, tickets: map[Principal]*ticket{}, stopped: make(chan struct{})}
	first, err := l.fetch(ctx, l.granter())
	if err != nil {
		return nil, err
	}
	ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	go l.renew(ctx, first)
	return l, nil
}

// Principal is who is logged in.
func (l *Login) Principal() Principal { return l.opts.Principal }

// Close ends the renewals.
func (l *Login) Close() {
	l.stop()
	<-l.stopped
}

// renew logs in again rather than extend the ticket, which a KDC allows only for so long.
func (l *Login) renew(ctx context.Context, current *ticket) {
	defer close(l.stopped)
	for pause := time.Until(current.renewAt); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(pause, minRenewalPause)):
		}
		next, err := l.fetch(ctx, l.granter())
		if err == nil {
			current, pause = next, time.Until(next.renewAt)
			l.opts.Log.Info("renewed the Kerberos ticket", "principal", l.Principal(), "ends", current.end)
		} else if ctx.Err() == nil {
			pause = min(time.Until(current.end).Abs()/10, maxRenewalPause)
			l.opts.Log.Warn("cannot renew the Kerberos ticket", "ends", current.end, "error", err)
		}
	}
}

func (l *Login) granter() Principal {
	return ticketGranter(l.opts.Principal.Realm, l.opts.Principal.Realm)
}

// ticketFor gives a ticket that is not near its end; while the KDC is away, one that has not ended.
func (l *Login) ticketFor(ctx context.Context, service Principal) (*ticket, error) {
	l.mu.Lock()
	held := l.tickets[service]
	l.mu.Unlock()
	if held != nil && time.Now().Before(held.renewAt) {
		return held, nil
	}
	fetchCtx := ctx
	if held != nil && time.Now().Before(held.end) { // Leave the caller time to use it.
		var cancel context.CancelFunc
		fetchCtx, cancel = context.WithTimeout(ctx, kdcTimeout/2)
		defer cancel()
	}
	fresh, err := l.fetch(fetchCtx, service)
	if err != nil && held != nil && time.Now().Before(held.end) {
		return held, nil
	}
	return fresh, err
}

func (l *Login) fetch(ctx context.Context, service Principal) (*ticket, error) {
	fresh, err := l.request(ctx, service)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for other, held := range l.tickets {
		if time.Now().After(held.end) {
			delete(l.tickets, other)
		}
	}
	l.tickets[service] = fresh
	return fresh, nil
}

func (l *Login) request(ctx context.Context, service Principal) (fresh *ticket, err error) {
	self := l.Principal()
	if service == l.granter() {
		own, err := l.keys()
		if err == nil {
			fresh, err = l.opts.Config.logIn(ctx, self, own)
		}
		if err != nil {
			return nil, fmt.Errorf("log in as %v: %w", self, err)
		}
		return fresh, nil
	}
	granter := ticketGranter(self.Realm, service.Realm)
	granting, err := l.ticketFor(ctx, granter)
	if err != nil {
		return nil, err
	}
	if fresh, err = l.opts.Config.trade(ctx, self, granting, service); err != nil {
		if _, refused := errors.AsType[messages.KRBError](err); refused { // The KDC may have been set up anew.
			l.forget(granter)
		}
		return nil, fmt.Errorf("get a ticket for %v: %w", service, err)
	}
	return fresh, nil
}

// forget has a ticket fetched again at its next use. It still serves if the KDC is away then.
func (l *Login) forget(service Principal) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if held := l.tickets[service]; held != nil {
		l.tickets[service] = &ticket{sealed: held.sealed, key: held.key, end: held.end}
	}
}

// keys reads the keytab. While it is being replaced, the keys last read serve.
func (l *Login) keys() (keys, error) {
	own, err := readKeys(l.opts.Keytab, l.Principal(), l.opts.Config.permitted)
	if err == nil {
		l.lastKeys.Store(&own)
		return own, nil
	}
	if last := l.lastKeys.Load(); last != nil {
		l.opts.Log.Warn("going on with the keys last read from the keytab", "error", err)
		return *last, nil
	}
	return nil, err
}
