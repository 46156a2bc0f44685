package tokencache

import (
	"context"
	"errors"
	"time"
)

// flight is a Cache's one request to the server.
type flight struct {
	started time.Time
	done    chan struct{}
	err     error // set before done is closed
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
	switch {
	case c.ctx.Err() != nil:
		return false, ErrClosed
	case c.backingOff():
		return false, c.lastFailure()
	case c.flight == nil:
		c.start()
	}
	f := c.flight
	waited = ctx.Err() == nil
	if !c.await(ctx, f) {
		return waited, &Failure{Err: ErrNoAnswer}
	}
	return waited, f.err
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
	f := &flight{started: time.Now(), done: make(chan struct{})}
	settings := c.settings
	isNew := c.untried
	c.flight = f
	c.untried = false
	c.workers.Go(func() {
		defer close(f.done)
		token, failure := c.group.fetch(c.ctx, settings, isNew)
		f.err = c.land(token, failure)
		if errors.Is(f.err, ErrClosed) {
			return
		}
		// Waiters wake after the save, so that a restart finds the token they
		// were given. If it fails they are served all the same.
		c.Flush()
		failure, _ = errors.AsType[*Failure](f.err)
		if !errors.Is(f.err, ErrStillLimited) {
			settings.Done(token, failure)
		}
	})
	return f
}

// land ends the flight, and records and returns its outcome.
func (c *Cache) land(token Token, failure *Failure) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.schedule()
	c.flight = nil
	switch {
	case c.ctx.Err() != nil:
		return ErrClosed
	case failure != nil:
		c.fail(failure)
		return c.lastFailure()
	}
	c.succeed(token)
	return nil
}

func (c *Cache) succeed(token Token) {
	c.token = token
	c.wasRead = false
	c.failure = nil
	c.nextTry = time.Time{}
	c.history = History{LastSuccess: token.IssuedAt, Fresh: true}
	c.unsaved = true
}

func (c *Cache) fail(f *Failure) {
	c.streak++
	if c.failure == nil || c.failure.Class.lasting() != f.Class.lasting() {
		c.streak = 0
	}
	wait := backoff(f, c.streak)
	c.failure = f
	c.lastMet = time.Now()
	c.nextTry = time.Now().Add(wait)
	if f.Class == RateLimited {
		c.group.limits.impose(c.settings, wait)
	}
	c.unsaved = c.unsaved || f.Class == RateLimited || f.RetryAfter > 0
	if f.Class == Rejected && c.history.RejectedSince.IsZero() {
		c.history.RejectedSince = c.group.wall()
		c.unsaved = true
	}
}
