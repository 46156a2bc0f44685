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
	if c.isClosed() {
		return false, ErrClosed
	}
	if c.backoff.remaining() > 0 {
		return false, c.backoff.lastFailure()
	}
	if c.flight == nil {
		c.startRequest()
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

// startRequest runs a request on the Cache's own context, so that no caller
// giving up cancels it for the others.
func (c *Cache) startRequest() *flight {
	f := &flight{started: time.Now(), done: make(chan struct{})}
	c.flight = f
	settings := c.settings
	untried := c.known.Verdict == Untried
	c.workers.Go(func() {
		f.err = c.request(settings, untried)
		close(f.done)
	})
	return f
}

// request returns after the save, so that a restart finds the token that readers
// were given. If the save fails they are served all the same.
func (c *Cache) request(settings Settings, untried bool) error {
	token, failure := c.group.fetch(c.ctx, settings, untried)
	err := c.finishRequest(token, failure)
	if errors.Is(err, ErrClosed) {
		return err
	}
	failure, _ = errors.AsType[*Failure](err) // It now has the back-off's wait.
	wasSent := failure == nil || failure.wasSent()
	if failure != nil && failure.Class == RateLimited && wasSent {
		// After a 429 that names no wait, the client's other caches share ours.
		c.group.Waits.Impose(settings.Client, settings.Credentials, failure.RetryAfter)
	}
	c.group.Waits.Flush()
	c.Flush()
	if wasSent {
		settings.Done(token, failure)
	}
	return err
}

// finishRequest ends the flight, and records and returns its outcome.
func (c *Cache) finishRequest(token Token, failure *Failure) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.schedule()
	c.flight = nil
	if c.isClosed() {
		return ErrClosed
	}
	if failure != nil {
		c.fail(failure)
		return c.backoff.lastFailure()
	}
	c.succeed(token)
	return nil
}

func (c *Cache) succeed(token Token) {
	c.known = Snapshot{Token: token, Standing: Standing{Verdict: Accepted}, LastSuccess: token.IssuedAt}
	c.saver.noteChange()
	c.wasRead = false
	c.backoff = backoff{}
	c.gap.tokenReplaced()
}

func (c *Cache) fail(f *Failure) {
	c.backoff.fail(f)
	c.noteFailureSeen()
	switch {
	case f.Class == Rejected:
		c.setStanding(c.known.afterRefusal(c.group.wall()))
	case f.wasSent():
		c.setStanding(c.known.afterSending())
	}
}

func (c *Cache) setStanding(s Standing) {
	if s != c.known.Standing {
		c.known.Standing = s
		c.saver.noteChange()
	}
}
