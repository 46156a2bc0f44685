package tokencache

import (
	"cmp"
	"context"
	"time"
)

// flight is a Cache's one turn to talk to the server: its own request, or a
// Hold.
type flight struct {
	started time.Time
	abort   context.CancelFunc // nil for a Hold
	done    chan struct{}
	settled bool // the request ran to an outcome
	failure *Failure
}

func (f *flight) age() time.Duration {
	if f == nil {
		return 0
	}
	return time.Since(f.started)
}

// replace waits for the outcome of a request, and starts one if none is in
// flight and one is due. It releases mu while it waits.
func (c *Cache) replace(ctx context.Context) (waited bool, _ error) {
	for c.ctx.Err() == nil {
		if c.backingOff() {
			return waited, c.lastFailure()
		}
		f := c.busy()
		if f == nil {
			f = c.start()
		}
		waited = waited || ctx.Err() == nil
		switch {
		case !c.await(ctx, f):
			return waited, &Failure{Err: ErrNoAnswer}
		case f.failure != nil:
			return waited, f.failure
		case f.settled:
			return waited, nil
		}
	}
	return waited, ErrClosed
}

// await reports whether f ended before ctx did. It releases mu while it waits.
func (c *Cache) await(ctx context.Context, f *flight) bool {
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-f.done:
		return true
	case <-ctx.Done():
		return false
	}
}

// start runs a request on the Cache's own context, so that no caller giving up
// cancels it for the others.
func (c *Cache) start() *flight {
	ctx, abort := context.WithCancel(c.ctx)
	f := &flight{started: time.Now(), abort: abort, done: make(chan struct{})}
	c.flight = f
	settings := c.settings
	c.workers.Go(func() {
		defer close(f.done)
		defer abort()
		token, failure := c.group.Fetch(ctx, settings.Fetch, settings.TTL)
		if c.land(ctx, f, token, failure) {
			// Waiters wake after the save, so that a restart finds the token
			// they were given. If it fails they are served all the same.
			c.Flush()
			settings.Done(token, f.failure)
		}
	})
	return f
}

// land ends the flight and records its outcome, unless it was aborted.
func (c *Cache) land(ctx context.Context, f *flight, token Token, failure *Failure) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.schedule()
	c.flight = nil
	if ctx.Err() != nil {
		return false
	}
	if failure == nil {
		c.succeed(token)
	} else {
		c.fail(failure)
	}
	f.settled, f.failure = true, c.lastFailure()
	return true
}

func (c *Cache) succeed(token Token) {
	c.token, c.wasRead = token, false
	c.failure, c.nextTry = nil, time.Time{}
	c.history, c.unsaved = History{LastSuccess: token.IssuedAt, Fresh: true}, true
}

func (c *Cache) fail(f *Failure) {
	c.streak++
	if c.failure == nil || (c.failure.Class == Rejected) != (f.Class == Rejected) {
		c.streak = 0
	}
	c.failure, c.lastMet, c.nextTry = f, time.Now(), time.Now().Add(backoff(f, c.streak))
	switch {
	case f.Class == RateLimited:
		c.unsaved = true
	case f.Class == Rejected && c.history.RejectedSince.IsZero():
		c.history.RejectedSince, c.unsaved = c.group.wall(), true
	}
}

// Hold keeps the Cache from making requests until release is called, so that
// one caller at a time can try new settings without a second request in flight.
// It waits for the current request, and aborts one that is slow. Reads of a
// live token go on meanwhile.
func (c *Cache) Hold() (release func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	hold := &flight{started: time.Now(), done: make(chan struct{})}
	c.hold = hold
	c.schedule()
	if f := c.flight; f != nil {
		hold.started = f.started
		defer time.AfterFunc(patience-f.age(), f.abort).Stop()
		c.await(context.Background(), f)
	}
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.hold = nil
		c.schedule()
		close(hold.done)
	}
}

// busy is the flight that a new request would have to wait for, if any.
func (c *Cache) busy() *flight { return cmp.Or(c.flight, c.hold) }
