package tokencache

import (
	"context"
	"time"
)

// saveTimeout bounds how long slow storage can hold up waiting readers.
const saveTimeout = 3 * time.Second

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
	c := &Cache{group: g, settings: settings, saving: make(chan struct{}, 1), history: s.History}
	c.ctx, c.cancel = context.WithCancel(g.ctx)
	c.token = s.Token.anchored(g.wall())
	if !s.RejectedSince.IsZero() {
		c.failure = &Failure{Class: Rejected, Err: ErrStillRefused}
	}
	if wait := s.LimitedUntil.Sub(g.wall()); wait > 0 {
		c.failure = &Failure{Class: RateLimited, Err: ErrStillLimited}
		c.lastMet = time.Now()
		c.nextTry = time.Now().Add(min(wait, MaxWait))
		g.limits.impose(settings, wait)
	}
	return c
}

// New returns a Cache for new credentials, with the token that verified them,
// if any. Its first Flush replaces whatever was stored before.
func (g *Group) New(settings Settings, h History, verified Token) *Cache {
	c := g.Restore(settings, Snapshot{})
	c.history = h
	c.unsaved = true
	c.untried = verified.Value == ""
	if verified.Value != "" {
		c.succeed(verified)
	}
	return c
}

// Flush saves the Cache if it has changed since the last save that succeeded.
// Settings.Save reports its own errors.
func (c *Cache) Flush() {
	c.mu.Lock()
	unsaved := c.unsaved
	c.mu.Unlock()
	if !unsaved {
		return
	}
	// Close waits for a save rather than cancel it: a cancelled write could
	// still land, after the caller has deleted the entry.
	ctx, cancel := context.WithTimeout(c.group.ctx, saveTimeout)
	defer cancel()
	select {
	case c.saving <- struct{}{}:
		defer func() { <-c.saving }()
	case <-ctx.Done():
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.unsaved || c.ctx.Err() != nil {
		return
	}
	s := Snapshot{History: c.history, Token: c.token}
	save := c.settings.Save
	if wait := c.group.limits.wait(c.settings, false); wait > 0 && !c.untried {
		s.LimitedUntil = c.group.wall().Add(wait)
	}
	c.unsaved = false
	c.mu.Unlock()
	err := save(ctx, s)
	c.mu.Lock()
	c.unsaved = c.unsaved || err != nil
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
		s.Failure = c.trouble()
	case !s.RejectedSince.IsZero() || time.Since(c.lastMet) < memory:
		s.Failure = c.lastFailure()
	}
	return s
}
