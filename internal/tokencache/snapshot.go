package tokencache

import (
	"context"
	"time"
)

// History is what is known of a connection whatever its credentials.
type History struct {
	LastSuccess   time.Time
	RejectedSince time.Time // zero once a token has been issued again
	// Fresh says that this process saw LastSuccess. It is not stored: a save
	// can fail, so a stored success may have been followed by a rejection.
	Fresh bool
}

// Snapshot is what a Cache needs to carry on in another process.
type Snapshot struct {
	History
	Token        Token
	LimitedUntil time.Time // the end of a wait that the server asked for
}

// Restore returns a Cache that carries on from a stored Snapshot.
func (g *Group) Restore(settings Settings, s Snapshot) *Cache {
	c := &Cache{group: g, settings: settings, saver: newSaver(), history: s.History}
	c.ctx, c.cancel = context.WithCancel(g.ctx)
	c.token = s.Token.anchored(g.wall())
	if !s.RejectedSince.IsZero() {
		c.backoff.failure = &Failure{Class: Rejected, Err: ErrStillRefused}
	}
	if wait := s.LimitedUntil.Sub(g.wall()); wait > 0 {
		c.backoff.failure = &Failure{Class: RateLimited, Err: ErrStillLimited}
		c.lastMet = time.Now()
		c.backoff.nextTry = time.Now().Add(min(wait, MaxWait))
		g.limits.impose(settings, wait)
	}
	return c
}

// New returns a Cache for new credentials, with the token that verified them,
// if any. Its first Flush replaces whatever was stored before.
func (g *Group) New(settings Settings, h History, verified Token) *Cache {
	c := g.Restore(settings, Snapshot{})
	c.history = h
	c.saver.noteChange()
	c.untried = verified.Value == ""
	if verified.Value != "" {
		c.succeed(verified)
	}
	return c
}

// Flush saves the Cache if it has changed since the last save that succeeded.
// Settings.Save reports its own errors.
func (c *Cache) Flush() {
	// Close waits for a save rather than cancel it: a cancelled write could
	// still land, after the caller has deleted the entry.
	c.saver.flush(c.group.ctx, c.save)
}

func (c *Cache) save(ctx context.Context) error {
	if c.isClosed() {
		return ErrClosed
	}
	c.mu.Lock()
	s := Snapshot{History: c.history, Token: c.token}
	if wait := c.group.limits.wait(c.settings, false); wait > 0 && !c.untried {
		s.LimitedUntil = c.group.wall().Add(wait)
	}
	save := c.settings.Save
	c.mu.Unlock()
	return save(ctx, s)
}

// State is a Cache as seen from outside.
type State struct {
	History
	Token   Token    // zero unless live
	Failure *Failure // of the last request, while it matters
}

// State does no I/O and does not count as a read.
func (c *Cache) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := State{History: c.history}
	live := c.left() >= MinLife
	if live {
		s.Token = c.token
	}
	switch {
	case live && (c.wasRead || c.token.Reported):
		s.Failure = c.whyNotReplaced()
	case !s.RejectedSince.IsZero() || time.Since(c.lastMet) < failureMemory:
		s.Failure = c.backoff.lastFailure()
	}
	return s
}
